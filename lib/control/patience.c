#include "control/patience.h"

#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/inotify.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/fd.h"

#define CHANGES (IN_CREATE | IN_MOVED_TO | IN_ATTRIB | IN_DELETE_SELF | IN_MOVE_SELF)

/*
 * A socket's file appears a moment before it listens, and nothing announces the latter. So each
 * change is followed by a few more tries, at pauses that double. Without inotify they never end.
 */
#define FIRST_PAUSE_NS CLUSTER_MSEC
#define LAST_PAUSE_NS  (2 * CLUSTER_SEC)

/* Watches the folder, or the nearest one above it that is there. */
static bool watch_nearest(int inotify, const char *folder) {
    char path[PATH_MAX];

    snprintf(path, sizeof(path), "%s", folder);
    while (inotify_add_watch(inotify, path, CHANGES) < 0) {
        char *slash = strrchr(path, '/');

        if (errno != ENOENT || strcmp(path, "/") == 0 || strcmp(path, ".") == 0)
            return false;
        if (slash)
            slash[slash == path] = '\0';
        else
            snprintf(path, sizeof(path), ".");
    }
    return true;
}

static bool watch_folders(int inotify, const char *runtime_dir) {
    char usual[PATH_MAX];

    if (runtime_dir)
        return watch_nearest(inotify, runtime_dir);
    if (control_runtime_dir(usual) < 0 || !watch_nearest(inotify, usual))
        return false;
    return !control_may_try_system(usual) || watch_nearest(inotify, CONTROL_SYSTEM_RUNTIME_DIR);
}

/* Returns whether anything has changed. */
static bool rest(int inotify, uint64_t deadline_ns) {
    _Alignas(struct inotify_event) char events[4 * KIB];
    struct pollfd wanted = {.fd = inotify, .events = POLLIN};

    return poll(&wanted, 1, clock_poll_timeout(deadline_ns)) > 0 &&
           read(inotify, events, sizeof(events)) > 0;
}

int control_join_patiently(const char *runtime_dir, const struct control_join *join,
                           const uint8_t *secret_key, uint64_t timeout_ns, uint64_t wait_ns) {
    uint64_t deadline_ns = clock_deadline(wait_ns);
    uint64_t pause_ns = FIRST_PAUSE_NS;
    CLEANUP(fd_close) int inotify = -1;

    for (bool is_watching = false;;) {
        int socket = control_join(runtime_dir, join, secret_key, clock_deadline(timeout_ns));
        if ((socket != -ECONNREFUSED && socket != -ECONNRESET) || clock_now_ns() >= deadline_ns)
            return socket;

        uint64_t due_ns = pause_ns > LAST_PAUSE_NS && is_watching
                              ? CLUSTER_FOREVER
                              : clock_deadline(min_u64(pause_ns, LAST_PAUSE_NS));
        if (rest(inotify, min_u64(due_ns, deadline_ns)))
            pause_ns = FIRST_PAUSE_NS;
        else if (pause_ns <= LAST_PAUSE_NS)
            pause_ns *= 2;

        if (inotify < 0)
            inotify = inotify_init1(IN_CLOEXEC | IN_NONBLOCK);
        is_watching = watch_folders(inotify, runtime_dir);
    }
}
