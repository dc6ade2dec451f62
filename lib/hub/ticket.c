#include "hub/ticket.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/socket.h"
#include "hub/hub.h"
#include "segment/entry.h"
#include "segment/wake.h"

#define ATTACH_TIMEOUT_NS (30 * CLUSTER_SEC)

/* A decimal number up to `limit`, or -1. */
static int parse_number(const char *text, int limit) {
    char *end;
    long number = strtol(text, &end, 10);

    return text[0] >= '0' && text[0] <= '9' && *end == '\0' && number <= limit ? (int)number : -1;
}

static const char *after_prefix(const char *text, const char *prefix) {
    return strncmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix) : NULL;
}

/* The host adds the ticket at the end, so the last one counts. */
static const char *find_argument(int argc, char *const argv[], const char *prefix) {
    const char *value = NULL;

    for (int i = 1; i < argc; i++)
        value = after_prefix(argv[i], prefix) ?: value;
    return value;
}

/* An inherited memfd is used as it is, which needs no /proc and keeps it from our children. */
static int take_inherited(const char *path) {
    const char *number = after_prefix(path, TICKET_INHERITED);
    int fd = number ? parse_number(number, INT_MAX) : -1;

    return fd >= 0 && fcntl(fd, F_SETFD, FD_CLOEXEC) == 0 ? fd : -1;
}

static int open_segment(const char *path, int fd, struct segment **ret) {
    if (fd < 0)
        fd = open(path, O_RDWR | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    if (fd < 0) {
        int r = negative_errno();

        return error_set(r, "cannot open the hub %s: %s; %s", path, error_describe(r),
                         r == -EACCES ? "its host must give it a mode that admits this user"
                                      : "check the path, and that its host is running");
    }

    int r = segment_open(fd, ret);
    return r < 0 ? error_set(r, "cannot use the hub %s: %s", path, cluster_strerror(r)) : 0;
}

/* Takes the seat, which is attached, and the doorbell. */
static int become_guest(cluster_loop *loop, struct seat seat, int doorbell, cluster_peer **ret) {
    CLEANUP(segment_unrefp) struct segment *segment = seat.segment;
    struct link_setup setup = {.index = seat.index,
                               .side = SIDE_GUEST,
                               .epoch = seat.epoch,
                               .process = NO_PROCESS_HANDLES,
                               .only = true,
                               .vital = true};
    cluster_peer *peer = NULL;

    /* Under another kind of host, the doorbell may have been made by some other process. */
    setup.process.doorbell = doorbell;
    if (doorbell >= 0 && segment->geometry.extended)
        process_handles_identify(&setup.process);
    socket_allow_descriptors(doorbell, false);
    wake_ring_doorbell(doorbell);

    int r = peer_new(loop, "host", &peer);
    if (r == 0) {
        setup.segment = segment_ref(segment);
        r = link_open(peer, &setup, loop);
    } else {
        process_handles_close(&setup.process);
    }

    if (r < 0) {
        entry_leave(segment, seat.index);
        if (peer)
            peer_retire(peer, -ESHUTDOWN, NULL);
    }
    if (r == 0 && ret)
        *ret = peer;
    else
        cluster_peer_unref(peer);
    return r;
}

/* Returns the index that the host has reserved. */
static int read_seat(int door, const char *path, const struct segment *segment,
                     uint64_t deadline_ns) {
    uint8_t peer_id;

    int r = fd_wait(door, POLLIN, deadline_ns);
    if (r < 0)
        return error_set(r, "the host of %s does not answer; it has to be running its loop", path);
    if (recv(door, &peer_id, 1, 0) != 1)
        return error_set(-ECONNRESET, "the host of %s went away while we attached", path);
    return peer_id == 0 ? entry_error_full(segment) : peer_id - 1;
}

/* The next host removes a dead one's file, and then its door. */
static bool was_replaced(const struct segment *segment) {
    struct stat status;

    return segment->kind == SEGMENT_SHARED && fstat(segment->fd, &status) == 0 &&
           status.st_nlink == 0;
}

/* Returns a connection to the host, or -ENOENT if there is no door and we come as a plain peer. */
static int knock(const char *path, const struct segment *segment, uint64_t deadline_ns) {
    if (!segment->geometry.extended)
        return -ENOENT;

    CLEANUP(freep) char *real = realpath(path, NULL);
    CLEANUP(freep) char *door = hub_door_path(real ?: path);
    if (!door)
        return error_no_memory();

    int r = socket_connect(door, SOCK_STREAM, deadline_ns);
    if (r == -ECONNREFUSED || (r == -ENOENT && was_replaced(segment)))
        return error_set(-ECONNREFUSED,
                         "the hub %s is stale: its host has died; start the host again", path);
    return r;
}

int cluster_hub_connect(cluster_loop *loop, const char *path, uint64_t timeout_ns,
                        cluster_peer **ret) {
    CLEANUP(segment_unrefp) struct segment *segment = NULL;
    uint64_t deadline_ns = clock_deadline(timeout_ns);
    uint32_t epoch = 0;

    require_argument(loop && path);
    require_time(timeout_ns);

    int r = loop_check(loop) ?: open_segment(path, -1, &segment);
    if (r != 0)
        return r;

    CLEANUP(fd_close) int door = knock(path, segment, deadline_ns);
    if (door < 0 && door != -ENOENT)
        return door;

    int index =
        door < 0 ? entry_walk_in(segment, &epoch) : read_seat(door, path, segment, deadline_ns);
    if (index < 0)
        return index;

    r = door < 0 ? 0 : entry_attach(segment, (unsigned)index, &epoch);
    if (r < 0)
        return r;

    return become_guest(loop, (struct seat){TAKE(segment), (unsigned)index, epoch},
                        door < 0 ? -1 : fd_take(&door), ret);
}

static int take_doorbell(const char *number) {
    int fd = parse_number(number, INT_MAX);
    struct stat status;

    if (fd < 0 || fstat(fd, &status) < 0 || !S_ISSOCK(status.st_mode) ||
        fcntl(fd, F_SETFD, FD_CLOEXEC) < 0)
        return error_set(-EBADF,
                         "shm.spawn.fd-inheritance: " TICKET_DOORBELL "%s is not an open socket; "
                         "whatever starts this program must pass its descriptors on",
                         number);
    return fd;
}

static int attach(cluster_loop *loop, const char *path, const char *peer_id, const char *doorbell) {
    CLEANUP(segment_unrefp) struct segment *segment = NULL;
    CLEANUP(fd_close) int fd = doorbell ? take_doorbell(doorbell) : -1;
    uint32_t epoch;

    if (doorbell && fd < 0)
        return fd;

    int id = parse_number(peer_id, SEGMENT_GUESTS_MAX);
    if (id < 1)
        return error_set(-EINVAL, "shm.spawn.args: " TICKET_PEER_ID "%s is not from 1 to %d",
                         peer_id, SEGMENT_GUESTS_MAX);

    int r = open_segment(path, take_inherited(path), &segment);
    if (r == 0)
        r = (doorbell ? entry_attach : entry_attach_plain)(segment, (unsigned)id - 1, &epoch);
    if (r < 0)
        return r;

    return become_guest(loop, (struct seat){TAKE(segment), (unsigned)id - 1, epoch}, fd_take(&fd),
                        NULL);
}

int ticket_attach(cluster_loop *loop, int argc, char *const argv[]) {
    const char *path = find_argument(argc, argv, TICKET_PATH);
    const char *peer_id = find_argument(argc, argv, TICKET_PEER_ID);
    const char *doorbell = find_argument(argc, argv, TICKET_DOORBELL);

    if (!path && !peer_id && !doorbell)
        return 0;
    if (!path || (doorbell && !peer_id))
        return error_set(-EINVAL, "shm.spawn.args: the ticket lacks %s",
                         path ? TICKET_PEER_ID : TICKET_PATH);

    int r = loop_check(loop);
    if (r == 0)
        r = peer_id ? attach(loop, path, peer_id, doorbell)
                    : cluster_hub_connect(loop, path, ATTACH_TIMEOUT_NS, NULL);
    return r < 0 ? r : 1;
}
