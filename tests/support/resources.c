/* Counts what a process holds, so that a test can show that nothing leaked. */
#include <dirent.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "support/test.h"

static char *proc_path(pid_t pid, const char *name) {
    return test_format("/proc/%d/%s", pid == 0 ? getpid() : pid, name);
}

size_t test_count_descriptors(pid_t pid) {
    char *path = proc_path(pid, "fd");
    DIR *folder = opendir(path);
    size_t count = 0;

    if (!folder)
        test_fail("cannot list %s: %m", path);
    for (struct dirent *entry; (entry = readdir(folder));)
        count += entry->d_name[0] != '.';
    closedir(folder);

    /* Our own list includes the descriptor that reads it. */
    return pid == 0 || pid == getpid() ? count - 1 : count;
}

size_t test_count_mappings(pid_t pid, const char *part) {
    char *rest = test_read_file(proc_path(pid, "maps"), NULL);
    size_t count = 0;

    for (char *line; (line = strsep(&rest, "\n"));)
        count += line[0] != '\0' && strstr(line, part);
    return count;
}

long test_count_sleeps(pid_t pid) {
    const char *key = "\nvoluntary_ctxt_switches:";
    long sum = 0;
    glob_t threads;

    assert_int_equal(glob(test_format("/proc/%d/task/*/status", (int)pid), 0, NULL, &threads), 0);
    for (size_t i = 0; i < threads.gl_pathc && sum >= 0; i++) {
        char status[8192] = "";

        /* A thread that has just ended was not asleep. */
        FILE *file = fopen(threads.gl_pathv[i], "re");
        if (file) {
            status[fread(status, 1, sizeof(status) - 1, file)] = '\0';
            fclose(file);
        }

        const char *count = strstr(status, "State:\tS") ? strstr(status, key) : NULL;
        sum = count ? sum + strtol(count + strlen(key), NULL, 10) : -1;
    }
    globfree(&threads);
    return sum;
}
