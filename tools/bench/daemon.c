/* A private clusterd, set up with the real programs as a user would. */
#include <ftw.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "bench.h"

#define START_ATTEMPTS 1000
#define START_PAUSE_US 10000

#define CLUSTERCTL(quiet, ...) \
    end_child(start_program((char *[]){CLUSTERCTL_PATH, __VA_ARGS__, NULL}, quiet), 0)

/* It is also the trust folder. */
static char folder[PATH_MAX / 2];
static pid_t daemon_pid;

static char *path_of(char path[PATH_MAX], const char *name) {
    snprintf(path, PATH_MAX, "%s/%s", folder, name);
    return path;
}

bool daemon_start(void) {
    char path[PATH_MAX];

    snprintf(folder, sizeof(folder), "%s/cluster-bench.XXXXXX", getenv("TMPDIR") ?: "/tmp");
    if (!mkdtemp(folder)) {
        complain("cannot make %s: %m", folder);
        folder[0] = '\0';
        return false;
    }

    setenv("CLUSTER_RUNTIME_DIR", path_of(path, "run"), true);
    if (!CLUSTERCTL(false, "keygen", "--no-password", path_of(path, "bench")))
        return false;

    daemon_pid = start_program((char *[]){CLUSTERD_PATH, "--trust-dir", folder, NULL}, true);
    for (int i = 0; i < START_ATTEMPTS && daemon_pid > 0; i++) {
        if (CLUSTERCTL(true, "list"))
            return true;
        usleep(START_PAUSE_US);
    }
    return complain("%s did not start; run it by hand to see why", CLUSTERD_PATH);
}

bool daemon_create_cluster(const char *manifest) {
    char path[PATH_MAX];
    char key[PATH_MAX];

    FILE *file = fopen(path_of(path, "bench.yaml"), "we");
    if (!file)
        return complain("cannot write %s: %m", path);

    fputs(manifest, file);
    if (fclose(file) != 0)
        return complain("cannot write %s: %m", path);

    return CLUSTERCTL(false, "sign", "--key", path_of(key, "bench.key"), path) &&
           CLUSTERCTL(false, "create", path);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk) {
    return remove(path);
}

void daemon_stop(void) {
    end_child(daemon_pid, SIGTERM);
    if (folder[0])
        nftw(folder, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
    daemon_pid = 0;
    folder[0] = '\0';
}
