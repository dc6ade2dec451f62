/*
 * When the daemon dies, its successor calls us on a socket that we were given for the purpose. So
 * a member needs no way to the runtime folder, and waits for it at no cost.
 */
#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"
#include "member/member.h"

void successor_expect(cluster_member *member, struct control_message *recall) {
    if (recall->n_fds != 2 || member->recall.fd >= 0)
        return;

    member->recall.fd = fd_take(&recall->fds[0]);
    member->recall_file = fd_take(&recall->fds[1]);
}

static bool is_calling(const cluster_member *member) {
    struct pollfd call = {.fd = member->recall.fd, .events = POLLIN};

    return poll(&call, 1, 0) > 0 && call.revents == POLLIN;
}

/* Only the last caller can be alive. The old line goes first, to make room at the limit. */
bool successor_answer(cluster_member *member) {
    if (!is_calling(member))
        return false;

    pthread_mutex_lock(&member->lock);
    do {
        fd_close(&member->socket);
        member->socket = accept4(member->recall.fd, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
    } while (member->socket >= 0 && is_calling(member));
    grants_start_over(member);
    pthread_mutex_unlock(&member->lock);
    return member->socket >= 0;
}

/* A daemon that hangs up on purpose removes the file. */
static bool may_call(const cluster_member *member) {
    struct stat status;

    return member->recall_file >= 0 && fstat(member->recall_file, &status) == 0 &&
           status.st_nlink > 0;
}

int successor_await(const cluster_member *member, uint64_t deadline_ns) {
    if (may_call(member) && fd_wait(member->recall.fd, POLLIN, deadline_ns) == POLLIN)
        return 0;
    return error_set(-ECONNRESET, "clusterd went away, and no other has taken its place; see its "
                                  "log, and start it again");
}

void successor_leave_word(const cluster_member *member) {
    if (member->recall_file >= 0)
        utimensat(member->recall_file, "", NULL, AT_EMPTY_PATH);
}

void successor_refuse_all(const cluster_member *member) {
    if (member->recall.fd < 0)
        return;

    shutdown(member->recall.fd, SHUT_RDWR);
    for (int call; (call = accept4(member->recall.fd, NULL, NULL, SOCK_CLOEXEC)) >= 0;)
        close(call);
}
