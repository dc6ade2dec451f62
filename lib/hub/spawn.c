/*
 * Starting a guest with a ticket.
 *
 * A guest must not outlive its host, whatever program it is. PR_SET_PDEATHSIG would tie it to the
 * thread that started it instead. So it inherits a lifeline: the read end of a pipe, set up so that
 * the kernel sends it SIGKILL when the write end, which only the host holds, is closed.
 */
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/options.h"
#include "base/process.h"
#include "base/socket.h"
#include "hub/hub.h"
#include "hub/ticket.h"

/* What the guest inherits. Each may be -1. */
struct inheritance {
    int doorbell;
    int lifeline;
    int segment;
};

static void inheritance_close(struct inheritance *inheritance) {
    fd_close(&inheritance->doorbell);
    fd_close(&inheritance->lifeline);
    fd_close(&inheritance->segment);
}

/* A host that has closed its own stdout must not hand a guest its segment to print into. */
static int copy_above_stdio(int fd) {
    return fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
}

static int split_pair(int pair[2], int *guests, int *hosts) {
    *guests = copy_above_stdio(pair[0]);
    *hosts = pair[1];
    fd_close(&pair[0]);
    return *guests;
}

static int make_descriptors(const struct seat *seat, bool outlive, struct inheritance *guest,
                            struct process_handles *host) {
    int pair[2];

    bool ok = socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) == 0 &&
              split_pair(pair, &guest->doorbell, &host->doorbell) >= 0;
    if (ok)
        socket_allow_descriptors(host->doorbell, false);
    if (ok && !outlive)
        ok =
            pipe2(pair, O_CLOEXEC) == 0 && split_pair(pair, &guest->lifeline, &host->lifeline) >= 0;
    if (ok && seat->segment->kind == SEGMENT_SEALED) {
        guest->segment = copy_above_stdio(seat->segment->fd);
        ok = guest->segment >= 0;
    }
    return ok ? 0 : error_errno("cannot make a guest's descriptors");
}

/* Returns an errno value, as posix_spawn() does. */
static int spawn(char *const argv[], char *const environment[], const struct inheritance *guest,
                 pid_t *ret) {
    const int inherited[] = {guest->doorbell, guest->lifeline, guest->segment};
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t signals;
    int error = 0;

    /* Duplicating a descriptor onto itself makes it inheritable in this child alone. */
    posix_spawn_file_actions_init(&actions);
    for (size_t i = 0; i < ARRAY_SIZE(inherited) && error == 0; i++) {
        if (inherited[i] >= 0)
            error = posix_spawn_file_actions_adddup2(&actions, inherited[i], inherited[i]);
    }

    posix_spawnattr_init(&attributes);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
    sigemptyset(&signals);
    posix_spawnattr_setsigmask(&attributes, &signals);
    sigaddset(&signals, SIGPIPE);
    posix_spawnattr_setsigdefault(&attributes, &signals);

    error = error ?: posix_spawnp(ret, argv[0], &actions, &attributes, argv, environment);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return error;
}

static int spawn_with_ticket(const cluster_hub *hub, const struct seat *seat, char *const argv[],
                             char *const environment[], const struct inheritance *guest,
                             pid_t *ret) {
    char path[sizeof(TICKET_PATH) + PATH_MAX];
    char peer_id[sizeof(TICKET_PEER_ID) + 16];
    char doorbell[sizeof(TICKET_DOORBELL) + 16];
    size_t count = 0;

    if (guest->segment >= 0)
        snprintf(path, sizeof(path), TICKET_PATH TICKET_INHERITED "%d", guest->segment);
    else
        snprintf(path, sizeof(path), TICKET_PATH "%s", hub->path);
    snprintf(peer_id, sizeof(peer_id), TICKET_PEER_ID "%u", seat->index + 1);
    snprintf(doorbell, sizeof(doorbell), TICKET_DOORBELL "%d", guest->doorbell);

    while (argv[count])
        count++;

    char *ticket[] = {path, peer_id, doorbell, NULL};
    CLEANUP(freep) char **words = calloc(count + ARRAY_SIZE(ticket), sizeof(*words));
    if (!words)
        return error_no_memory();

    memcpy(mempcpy(words, argv, count * sizeof(*words)), ticket, sizeof(ticket));
    int r = -spawn(words, environment ?: environ, guest, ret);
    if (r < 0)
        return error_set(r, "cannot start %s: %s; check that it exists and is executable%s",
                         argv[0], error_describe(r),
                         strchr(argv[0], '/') ? "" : ", in a folder of PATH");
    return 0;
}

static int arm_lifeline(int lifeline, pid_t pid) {
    if (lifeline >= 0 &&
        (fcntl(lifeline, F_SETOWN, pid) < 0 || fcntl(lifeline, F_SETSIG, SIGKILL) < 0 ||
         fcntl(lifeline, F_SETFL, O_ASYNC) < 0))
        return error_errno("cannot tie process %d to this one", (int)pid);
    return 0;
}

static int start_process(const cluster_hub *hub, const struct seat *seat, char *const argv[],
                         const cluster_spawn_options *options, struct process_handles *process) {
    CLEANUP(inheritance_close) struct inheritance guest = {-1, -1, -1};

    int r = make_descriptors(seat, options->flags & CLUSTER_SPAWN_OUTLIVE_HOST, &guest, process);
    if (r == 0)
        r = spawn_with_ticket(hub, seat, argv, options->environment, &guest, &process->pid);
    if (r < 0)
        return r;

    /* Closing these first leaves a descriptor for the pidfd. */
    r = arm_lifeline(guest.lifeline, process->pid);
    inheritance_close(&guest);
    r = r ?: process_open(process->pid);
    if (r < 0) {
        /* Unless someone else has reaped it, the number is still our child's. */
        if (r != -ESRCH && kill(process->pid, SIGKILL) == 0)
            waitpid(process->pid, NULL, 0);
        return r;
    }

    process->pidfd = r;
    process->is_child = true;
    process->stop_timeout_ns = options->stop_timeout_ns;
    return 0;
}

int cluster_hub_spawn(cluster_hub *hub, char *const argv[], const cluster_spawn_options *options,
                      cluster_peer **ret) {
    struct process_handles process = NO_PROCESS_HANDLES;
    cluster_spawn_options chosen;
    struct seat seat;

    require_argument(hub && argv && argv[0]);

    int r = loop_check(hub->loop) ?: options_copy(&chosen, sizeof(chosen), options);
    if (r != 0)
        return r;
    if (chosen.flags & ~(uint64_t)CLUSTER_SPAWN_OUTLIVE_HOST)
        return error_set(-EOPNOTSUPP, "a spawn flag is set that this library does not have");
    if (chosen.flags & CLUSTER_SPAWN_OUTLIVE_HOST && chosen.stop_timeout_ns != 0)
        return error_set(-EINVAL, "stop_timeout_ns has no effect with CLUSTER_SPAWN_OUTLIVE_HOST, "
                                  "which never kills the guest; set only one of them");

    const char *name = chosen.name ?: basename(argv[0]);
    r = hub_reserve(hub, name, &seat);
    if (r < 0)
        return r;

    r = start_process(hub, &seat, argv, &chosen, &process);
    if (r < 0) {
        process_handles_close(&process);
        hub_unreserve(hub, &seat);
        return r;
    }
    return hub_admit(hub, name, &seat, process, ret);
}
