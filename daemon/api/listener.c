#include "api/listener.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "api/session.h"
#include "base/fd.h"
#include "base/process.h"
#include "base/socket.h"
#include "control/client.h"
#include "loop/descriptors.h"
#include "systemd/inherited.h"

/* A listener that cannot accept stays readable, and would keep the reactor spinning. */
#define PAUSE_NS (100 * CLUSTER_MSEC)

static void refuse(int fd, int error) {
    struct control_message message =
        control_message_failure(CONTROL_FAILURE, 0, error, cluster_strerror(error));

    control_send(fd, &message);
}

static int welcome(struct api *api, int *fd) {
    CLEANUP(caller_deinit) struct caller caller = {.pidfd = -1};
    struct charge charge;
    bool repeated = false;

    int r = caller_identify(&caller, *fd);
    if (r < 0)
        return r;

    r = descriptors_check_new(*fd, uid_is_operator(caller.identity.uid));
    if (r < 0)
        return r;

    r = quota_charge(&api->quota, caller.identity.uid, caller_is_entitled(&caller, api->registry),
                     &charge, &repeated);
    if (r < 0)
        return repeated ? r : caller_deny(&caller, api->registry, "connect", "", "", r);

    session_accept(api, fd_take(fd), &caller, &charge);
    return 0;
}

static void on_connection(struct source *source, uint32_t events) {
    struct listener *listener = container_of(source, struct listener, source);

    CLEANUP(fd_close) int fd = accept4(listener->fd, NULL, NULL, SOCK_CLOEXEC);
    if (fd >= 0) {
        int r = welcome(listener->api, &fd);
        if (r < 0)
            refuse(fd, r);
        return;
    }
    if (errno == EAGAIN || errno == ECONNABORTED)
        return;

    fd_close(&listener->spare);
    fd = accept4(listener->fd, NULL, NULL, SOCK_CLOEXEC);
    if (fd >= 0) {
        refuse(fd,
               error_set(-EMFILE, "clusterd is out of descriptors or memory; raise its limits"));
        fd_close(&fd);
    } else {
        source_set_events(source, 0);
        alarm_set_after(&listener->pause, PAUSE_NS);
    }
    listener->spare = fcntl(listener->fd, F_DUPFD_CLOEXEC, 0);
}

static void on_pause_end(struct alarm *alarm) {
    source_set_events(&container_of(alarm, struct listener, pause)->source, POLLIN);
}

void listener_init(struct listener *listener, struct api *api) {
    *listener = (struct listener){.api = api, .fd = -1, .spare = -1};
    alarm_init(&listener->pause, api->registry->reactor, on_pause_end);
}

/* A listening socket knows who made it listen, and that number stays ours across an exec. */
static bool made_here(int fd) {
    return process_socket_peer_pid(fd) == getpid();
}

static bool option_is(int fd, int option, int wanted) {
    int value;
    socklen_t size = sizeof(value);

    return getsockopt(fd, SOL_SOCKET, option, &value, &size) == 0 && value == wanted;
}

/* A socket unit for another folder, or of another type, is a mistake that nobody would notice. */
static int check_inherited(int fd, const char *path) {
    struct sockaddr_un address = {0};
    socklen_t size = sizeof(address) - 1;
    struct stat bound, wanted;

    if (!option_is(fd, SO_DOMAIN, AF_UNIX) || !option_is(fd, SO_TYPE, SOCK_SEQPACKET) ||
        !option_is(fd, SO_ACCEPTCONN, true))
        return error_set(-EPROTOTYPE, "the inherited socket is of the wrong type; use "
                                      "ListenSequentialPacket= in the socket unit");
    if (made_here(fd))
        return 0;

    getsockname(fd, (struct sockaddr *)&address, &size);
    if (stat(address.sun_path, &bound) == 0 &&
        (stat(path, &wanted) < 0 || bound.st_dev != wanted.st_dev || bound.st_ino != wanted.st_ino))
        return error_set(-EINVAL,
                         "the inherited socket is %s, not %s; make the socket unit and "
                         "--runtime-dir agree",
                         address.sun_path, path);
    return 0;
}

static int open_socket(const char *path) {
    CLEANUP(fd_close) int fd = inherited_take(INHERITED_CONTROL);

    int r = fd >= 0 ? check_inherited(fd, path) : 0;
    if (r < 0)
        return r;

    /* One whose file has been removed can no longer be reached. */
    if (fd >= 0 && access(path, F_OK) == 0 && fcntl(fd, F_SETFL, O_NONBLOCK) == 0)
        return fd_take(&fd);

    unlink(path);
    return socket_listen(path, SOCK_SEQPACKET, 0666);
}

int listener_open(struct listener *listener) {
    const struct registry *registry = listener->api->registry;
    char path[PATH_MAX + sizeof("/" CONTROL_SOCKET_NAME)];

    snprintf(path, sizeof(path), "%s/" CONTROL_SOCKET_NAME, registry->runtime->path);
    listener->fd = open_socket(path);
    if (listener->fd < 0)
        return listener->fd;

    socket_allow_descriptors(listener->fd, false);
    listener->spare = fcntl(listener->fd, F_DUPFD_CLOEXEC, 0);
    return 0;
}

int listener_start(struct listener *listener) {
    if (listener->fd < 0)
        return 0;
    return source_start(&listener->source, listener->api->registry->reactor, listener->fd, POLLIN,
                        on_connection);
}

bool listener_is_activated(const struct listener *listener) {
    return listener->fd >= 0 && !made_here(listener->fd);
}

void listener_stop(struct listener *listener) {
    if (listener->fd >= 0 && made_here(listener->fd))
        unlinkat(listener->api->registry->runtime->folder, CONTROL_SOCKET_NAME, 0);

    alarm_cancel(&listener->pause);
    source_stop(&listener->source);
    fd_close(&listener->spare);
    fd_close(&listener->fd);
}
