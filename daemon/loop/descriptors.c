#include "loop/descriptors.h"

#include <dirent.h>
#include <sys/stat.h>

#include "base/error.h"

#define RESERVE 32

static struct rlimit original;

void descriptors_raise_limit(void) {
    getrlimit(RLIMIT_NOFILE, &original);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){original.rlim_max, original.rlim_max});
}

struct rlimit descriptors_original_limit(void) {
    return original;
}

/* The limit is read each time, since an operator may change it from outside. */
static int check(uint64_t needed) {
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) == 0 && needed > limit.rlim_cur)
        return error_set(-EMFILE,
                         "clusterd is too close to its limit of %ju open files; raise that limit "
                         "(ulimit -n, LimitNOFILE=), or revoke what is not needed",
                         (uintmax_t)limit.rlim_cur);
    return 0;
}

static uint64_t count_open(void) {
    struct stat status;
    uint64_t count = 0;

    /* Since Linux 6.2 the folder's size is the answer. */
    if (stat("/proc/self/fd", &status) == 0 && status.st_size > 0)
        return (uint64_t)status.st_size;

    DIR *folder = opendir("/proc/self/fd");
    if (!folder)
        return errno == EMFILE ? UINT32_MAX : 0;

    while (readdir(folder))
        count++;
    closedir(folder);
    return count;
}

int descriptors_check_room(size_t count) {
    return check(count_open() + count + RESERVE);
}

/* The kernel hands out the lowest free number, so all below this one are taken. */
int descriptors_check_new(int fd, bool for_operator) {
    return check((uint64_t)fd + (for_operator ? RESERVE / 2 : RESERVE));
}
