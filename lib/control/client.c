#include "control/client.h"

#include <fcntl.h>
#include <poll.h>
#include <sodium.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/fd.h"
#include "base/socket.h"

/* Nothing signals that a user's descriptors in flight are below the kernel's limit again. */
#define IN_FLIGHT_PAUSE_MS 10

static const char *variable(const char *name) {
    const char *value = secure_getenv(name);

    return value && value[0] != '\0' ? value : NULL;
}

int control_runtime_dir(char path[PATH_MAX]) {
    const char *chosen = variable(CONTROL_RUNTIME_VARIABLE);
    const char *own = geteuid() == 0 ? NULL : variable("XDG_RUNTIME_DIR");
    int size;

    if (!chosen && own)
        size = snprintf(path, PATH_MAX, "%s/cluster", own);
    else
        size = snprintf(path, PATH_MAX, "%s", chosen ? chosen : CONTROL_SYSTEM_RUNTIME_DIR);
    if (size >= PATH_MAX)
        return error_set(-ENAMETOOLONG, "the runtime folder's path is too long; shorten it");
    return 0;
}

bool control_may_try_system(const char *usual) {
    return !variable(CONTROL_RUNTIME_VARIABLE) && strcmp(usual, CONTROL_SYSTEM_RUNTIME_DIR) != 0;
}

static int connect_in(const char *folder, uint64_t deadline_ns) {
    char path[PATH_MAX + sizeof("/" CONTROL_SOCKET_NAME)];

    snprintf(path, sizeof(path), "%s/" CONTROL_SOCKET_NAME, folder);
    int socket = socket_connect(path, SOCK_SEQPACKET, deadline_ns);
    return socket == -ENOENT || socket == -ENOTDIR ? -ECONNREFUSED : socket;
}

static int find_daemon(const char *runtime_dir, uint64_t deadline_ns) {
    char usual[PATH_MAX];

    if (!runtime_dir) {
        int r = control_runtime_dir(usual);
        if (r < 0)
            return r;
        runtime_dir = usual;
    }

    int socket = connect_in(runtime_dir, deadline_ns);
    if (socket == -ECONNREFUSED && runtime_dir == usual && control_may_try_system(usual))
        socket = connect_in(CONTROL_SYSTEM_RUNTIME_DIR, deadline_ns);
    if (socket == -ECONNREFUSED)
        return error_set(socket,
                         "clusterd is not running in %s; start it, or set " CONTROL_RUNTIME_VARIABLE
                         " to the runtime folder of one that is",
                         runtime_dir);
    return socket;
}

int control_connect(const char *runtime_dir, uint64_t deadline_ns,
                    uint8_t nonce[CONTROL_NONCE_SIZE]) {
    CLEANUP(control_message_deinit) struct control_message greeting = {0};

    CLEANUP(fd_close) int socket = find_daemon(runtime_dir, deadline_ns);
    if (socket < 0)
        return socket;

    int r = control_await(socket, CONTROL_CHALLENGE, deadline_ns, &greeting);
    if (r < 0)
        return r;

    if (nonce)
        memcpy(nonce, greeting.nonce, CONTROL_NONCE_SIZE);
    return fd_take(&socket);
}

static int wait_for_daemon(int socket, short events, uint64_t deadline_ns) {
    int r = fd_wait(socket, events, deadline_ns);

    if (r == -ETIMEDOUT)
        return error_set(r, "clusterd did not answer in time; check that it is not stopped");
    return r;
}

int control_post(int socket, const struct control_message *message, uint64_t deadline_ns) {
    int r;

    while ((r = control_send(socket, message)) == -EAGAIN || r == -ETOOMANYREFS) {
        if (r == -ETOOMANYREFS && clock_now_ns() < deadline_ns) {
            poll(NULL, 0, IN_FLIGHT_PAUSE_MS);
            continue;
        }
        if (r == -EAGAIN)
            r = wait_for_daemon(socket, POLLOUT, deadline_ns);
        if (r < 0)
            return r;
    }
    return r == -EPIPE ? 0 : r;
}

int control_next(int socket, uint64_t deadline_ns, struct control_message *message) {
    int r;

    while ((r = control_receive(socket, message)) == -EAGAIN) {
        r = wait_for_daemon(socket, POLLIN, deadline_ns);
        if (r < 0)
            return r;
    }
    if (r == -EPIPE)
        return error_set(-ECONNRESET, "clusterd went away before it answered; see its log");
    return r;
}

int control_expect(const struct control_message *message, enum control_type type) {
    if (message->type == CONTROL_FAILURE || message->type == CONTROL_ENDED)
        return error_set(message->failure.error, "%s", message->failure.text);
    if (message->type != type)
        return error_set(-EPROTO, "clusterd sent a message of type %d in place of one of type %d",
                         message->type, type);
    return message->fds_dropped ? control_fds_dropped() : 0;
}

int control_await(int socket, enum control_type type, uint64_t deadline_ns,
                  struct control_message *message) {
    int r = control_next(socket, deadline_ns, message);

    return r < 0 ? r : control_expect(message, type);
}

int control_join(const char *runtime_dir, const struct control_join *join,
                 const uint8_t *secret_key, uint64_t deadline_ns) {
    CLEANUP(control_message_deinit) struct control_message answer = {0};
    struct control_message question = {.type = CONTROL_JOIN, .join = *join};
    uint8_t nonce[CONTROL_NONCE_SIZE];

    CLEANUP(fd_close) int socket = control_connect(runtime_dir, deadline_ns, nonce);
    if (socket < 0)
        return socket;

    if (secret_key) {
        uint8_t statement[CONTROL_STATEMENT_MAX];
        size_t size = control_join_statement(join, nonce, statement);

        crypto_sign_detached(question.join.signature, NULL, statement, size, secret_key);
    }

    int r = control_post(socket, &question, deadline_ns);
    if (r >= 0)
        r = control_await(socket, CONTROL_RESULT, deadline_ns, &answer);
    return r < 0 ? r : fd_take(&socket);
}

/* The variable outlives the descriptor in a member's children. The inode tells them so. */
int control_describe_socket(int socket, int number, char value[CONTROL_SOCKET_VALUE_SIZE]) {
    struct stat status;

    if (fstat(socket, &status) < 0)
        return error_errno("cannot examine the member's socket");
    if (!S_ISSOCK(status.st_mode))
        return error_set(-ENOTSOCK, "descriptor %d is not a socket", socket);

    snprintf(value, CONTROL_SOCKET_VALUE_SIZE, "%d:%ju", number, (uintmax_t)status.st_ino);
    return 0;
}

int control_take_inherited_socket(void) {
    const char *value = variable(CONTROL_SOCKET_VARIABLE);
    char expected[CONTROL_SOCKET_VALUE_SIZE];

    if (!value)
        return error_set(-ENOTCONN, "this process was not started in a cluster; give it a role in "
                                    "a manifest, or run it with `clusterctl join`");

    /* Close-on-exec also marks it as taken: it could not have been inherited that way. */
    int socket = (int)strtol(value, NULL, 10);
    if (control_describe_socket(socket, socket, expected) < 0 || strcmp(value, expected) != 0 ||
        fcntl(socket, F_GETFD) != 0 || fcntl(socket, F_SETFD, FD_CLOEXEC) < 0)
        return error_set(-ENOTCONN,
                         "the socket that " CONTROL_SOCKET_VARIABLE " names is closed or "
                         "already in use; a process can take its role only once");
    return socket;
}

int control_socket_pair(int *ret_ours, int *ret_theirs) {
    int pair[2];

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0)
        return error_errno("cannot create a member's socket");

    CLEANUP(fd_close) int ours = pair[0];
    CLEANUP(fd_close) int theirs = pair[1];
    if (setsockopt(ours, SOL_SOCKET, SO_PASSCRED, &(int){1}, sizeof(int)) < 0)
        return error_errno("cannot ask for a socket's credentials");

    *ret_ours = fd_take(&ours);
    *ret_theirs = fd_take(&theirs);
    return 0;
}
