/* Counts what a process holds, so that a test can show that nothing leaked. */
#include <dirent.h>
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
