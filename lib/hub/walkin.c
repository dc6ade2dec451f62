/*
 * Guests that come to a shared file by themselves.
 *
 * A libcluster guest connects to the socket beside the file. We reserve an entry and answer with
 * one byte, its peer id or 0 if the hub is full, and the connection becomes the doorbell. So the
 * guest can die at any step without leaking an entry.
 *
 * A plain guest just takes an entry and tells nobody, so we have to look.
 */
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/socket.h"
#include "hub/hub.h"

#define SCAN_INTERVAL_NS (8 * CLUSTER_MSEC)
#define DOOR_RETRY_NS    (100 * CLUSTER_MSEC)

static void admit(cluster_hub *hub, struct seat *seat, struct process_handles process) {
    char name[16];

    /* If this fails, the guest sees its entry taken back. */
    snprintf(name, sizeof(name), "guest-%u", seat->index + 1);
    hub_admit(hub, name, seat, process, NULL);
}

static void on_scan(struct timer *timer) {
    cluster_hub *hub = container_of(timer, cluster_hub, scan);

    for (unsigned i = 0; i < hub->geometry.config.max_guests; i++) {
        struct seat seat;

        int r = hub_take_occupied(hub, i, &seat);
        if (r > 0)
            admit(hub, &seat, NO_PROCESS_HANDLES);
        else if (r == 0)
            walkin_scan_soon(hub);
    }
}

void walkin_scan_soon(cluster_hub *hub) {
    if (hub->shared && list_empty(&hub->scan.node))
        timer_start(hub->loop, &hub->scan, clock_deadline(SCAN_INTERVAL_NS));
}

static void on_door_retry(struct timer *timer) {
    cluster_hub *hub = container_of(timer, cluster_hub, door_retry);

    if (watch_add(hub->loop, &hub->door, EPOLLIN) < 0)
        timer_start(hub->loop, timer, clock_deadline(DOOR_RETRY_NS));
}

static void on_door(struct watch *watch, uint32_t epoll_events) {
    cluster_hub *hub = container_of(watch, cluster_hub, door);
    struct process_handles process = NO_PROCESS_HANDLES;
    struct seat seat;

    process.doorbell = accept4(watch->fd, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
    if (process.doorbell < 0) {
        /* Out of descriptors, the door would stay readable and keep us spinning. */
        if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED) {
            watch_remove(hub->loop, watch);
            timer_start(hub->loop, &hub->door_retry, clock_deadline(DOOR_RETRY_NS));
        }
        return;
    }

    bool seated = hub_reserve(hub, "", &seat) == 0;
    uint8_t peer_id = seated ? seat.index + 1 : 0;
    bool told = send(process.doorbell, &peer_id, 1, MSG_NOSIGNAL) == 1;
    if (!seated || !told) {
        if (seated)
            hub_unreserve(hub, &seat);
        process_handles_close(&process);
        return;
    }

    process_handles_identify(&process);
    admit(hub, &seat, process);
}

void walkin_init(cluster_hub *hub) {
    hub->door = (struct watch){-1, on_door};
    timer_init(&hub->door_retry, on_door_retry);
    timer_init(&hub->scan, on_scan);
}

int walkin_open(cluster_hub *hub, mode_t mode) {
    struct stat status;

    hub->door_path = hub_door_path(hub->path);
    if (!hub->door_path)
        return error_no_memory();

    /* We hold the file, so a socket beside it is a dead host's. */
    if (lstat(hub->door_path, &status) == 0 && S_ISSOCK(status.st_mode))
        unlink(hub->door_path);

    int fd = socket_listen(hub->door_path, SOCK_STREAM, mode);
    if (fd < 0)
        return fd;

    socket_allow_descriptors(fd, false);
    hub->door.fd = fd;
    return watch_add(hub->loop, &hub->door, EPOLLIN);
}

void walkin_close(cluster_hub *hub) {
    timer_stop(&hub->scan);
    timer_stop(&hub->door_retry);
    if (hub->door.fd < 0)
        return;

    if (!loop_forked(hub->loop))
        unlink(hub->door_path);
    watch_remove(hub->loop, &hub->door);
    fd_close(&hub->door.fd);
}
