#include "daemon.h"

#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/macros.h"

#define START_ATTEMPTS 1000
#define START_PAUSE_US 5000

static pid_t clusterd;
static cluster_loop *loop;
static cluster_member *member;
static cluster_peer *server;

static bool answers(void) {
    return end_child(start_program((char *[]){CLUSTERCTL_PATH, "list", NULL}, true), 0);
}

bool daemon_start(void) {
    setenv("CLUSTER_RUNTIME_DIR", "run", true);
    if (symlink(MEMBER_PATH, "member") < 0)
        return complain("cannot link to %s: %m", MEMBER_PATH);
    if (!clusterctl("keygen", "--no-password", "bench"))
        return false;

    clusterd = start_program((char *[]){CLUSTERD_PATH, "--trust-dir", ".", NULL}, true);
    for (int i = 0; i < START_ATTEMPTS && clusterd > 0; i++) {
        if (answers())
            return true;
        usleep(START_PAUSE_US);
    }
    return complain("%s did not start; run it by hand to see why", CLUSTERD_PATH);
}

void daemon_stop(void) {
    cluster_peer_unref(TAKE(server));
    cluster_member_free(TAKE(member));
    cluster_loop_free(TAKE(loop));
    end_child(clusterd, SIGTERM);
}

pid_t daemon_pid(void) {
    return clusterd;
}

bool daemon_sign(const char *format, ...) {
    va_list arguments;

    FILE *file = fopen(BENCH_MANIFEST, "we");
    if (!file)
        return complain("cannot write a manifest: %m");

    va_start(arguments, format);
    fputs("version: 1\nname: " BENCH_CLUSTER "\n", file);
    vfprintf(file, format, arguments);
    va_end(arguments);
    if (fclose(file) != 0)
        return complain("cannot write a manifest: %m");

    return clusterctl("sign", "--key", "bench.key", BENCH_MANIFEST);
}

bool daemon_connect(cluster_peer **ret_server) {
    cluster_member_options options = {
        .size = sizeof(options), .cluster = BENCH_CLUSTER, .role = "client"};

    bool ok = clusterctl("create", BENCH_MANIFEST) && succeeded(cluster_loop_new(&loop)) &&
              succeeded(cluster_member_join(loop, &options, &member)) &&
              succeeded(cluster_member_peer(member, "server", &server)) &&
              succeeded(cluster_peer_wait(server, BENCH_TIMEOUT_NS));
    *ret_server = server;
    return ok;
}
