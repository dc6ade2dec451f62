#include "api/session.h"

#include <string.h>
#include <sys/socket.h>

#include "api/admission.h"
#include "api/delivery.h"
#include "base/fd.h"
#include "base/socket.h"
#include "control/client.h"
#include "control/enclosure.h"
#include "registry/recall.h"

/* How long a stranger's connection may stay without becoming a member's or being served. */
#define STRANGER_TIMEOUT_NS CONTROL_TIMEOUT_NS

int session_fail(struct session *session, uint32_t serial, int error) {
    struct control_message message =
        control_message_failure(CONTROL_FAILURE, serial, error, cluster_strerror(error));

    connection_send(&session->connection, &message);
    return 0;
}

void session_challenge(struct session *session) {
    struct control_message message = {.type = CONTROL_CHALLENGE};

    randombytes_buf(session->nonce, sizeof(session->nonce));
    memcpy(message.nonce, session->nonce, sizeof(message.nonce));
    connection_send(&session->connection, &message);
}

static int enclose_result(struct order *order) {
    CLEANUP(freep) char *text = json_dumps(order->result, JSON_COMPACT);

    return order_answer_fd(order,
                           text ? enclosure_from_bytes(text, strlen(text)) : error_no_memory());
}

static void on_order_done(struct order *order, int error) {
    struct session *session = container_of(order, struct session, order);

    journal_commit(&session->api->registry->journal);
    if (error >= 0 && order->result)
        error = enclose_result(order);

    if (error < 0)
        session_fail(session, session->order_serial, error);
    else
        connection_send(&session->connection, &(struct control_message){
                                                  .type = CONTROL_RESULT,
                                                  .serial = session->order_serial,
                                                  .fds = {order->result_fd},
                                                  .n_fds = order->result_fd >= 0,
                                              });
    order_clear(order);
}

static int on_request(struct session *session, struct control_message *message) {
    struct order *order = &session->order;

    if (order_is_pending(order))
        return error_set(-EBUSY, "a request came before the one before it was answered");

    int r = charge_request(&session->charge, session->state == SESSION_ATTACHED);
    if (r < 0)
        return session_fail(session, message->serial, r);

    session->order_serial = message->serial;
    order->standing = (struct standing){0};
    r = order_run(order, &message->request, message->fds, message->n_fds);

    /* A stranger has one try for each connection, which is what its quota counts. */
    if (!standing_is_known(order->standing))
        return r < 0 ? r : -EACCES;

    if (!session->caller.member)
        alarm_cancel(&session->expiry);
    session->served = true;
    if (r != ORDER_PENDING)
        on_order_done(order, r);
    return 0;
}

/* An error from a handler is the session's end. Any message not listed here is one. */
static int (*const handlers[SESSION_STATE_COUNT][CONTROL_TYPE_COUNT])(struct session *,
                                                                      struct control_message *) = {
    [SESSION_NEW] = {[CONTROL_REQUEST] = on_request, [CONTROL_JOIN] = admission_on_join},
    [SESSION_CANDIDATE] = {[CONTROL_ATTACH] = admission_on_candidate},
    [SESSION_CHALLENGED] = {[CONTROL_ATTACH] = admission_on_response},
    [SESSION_ADMITTED] =
        {[CONTROL_ATTACH] = admission_on_attach, [CONTROL_LEAVE] = delivery_on_leave},
    [SESSION_RECALLED] =
        {
            [CONTROL_ATTACH] = admission_on_attach,
            [CONTROL_HOLDING] = delivery_on_holding,
            [CONTROL_RESUME] = delivery_on_resume,
            [CONTROL_RELEASED] = delivery_on_released,
            [CONTROL_STARVED] = delivery_on_starved,
            [CONTROL_LEAVE] = delivery_on_leave,
        },
    [SESSION_ATTACHED] =
        {
            [CONTROL_REQUEST] = on_request,
            [CONTROL_OPEN] = delivery_on_open,
            [CONTROL_RELEASED] = delivery_on_released,
            [CONTROL_STARVED] = delivery_on_starved,
            [CONTROL_LEAVE] = delivery_on_leave,
        },
};

void session_end(struct session *session, uint32_t serial, int error) {
    struct control_message message =
        control_message_failure(session->caller.member ? CONTROL_ENDED : CONTROL_FAILURE, serial,
                                error, cluster_strerror(error));

    connection_send(&session->connection, &message);
    session_close(session);
}

/*
 * Before Linux 6.5 the caller's pidfd is opened by number, which may by then be a stranger's. But
 * every message is younger than that pidfd, so one from that number, with the pidfd's process still
 * there afterwards, shows that it is the right one.
 */
static int check_sender(struct session *session, const struct control_message *message) {
    if (session->state != SESSION_NEW || message->sender == session->caller.identity.pid)
        return 0;

    return caller_deny(&session->caller, session->api->registry, "connect", "", "",
                       error_set(-EACCES, "permission denied: only the process that connected may "
                                          "use a connection; connect anew"));
}

static int handle(struct session *session, struct control_message *message) {
    if (message->fds_dropped)
        return error_set(-EMFILE, "clusterd could not take the descriptors that came with a "
                                  "message; raise its limit on open files");
    if (!handlers[session->state][message->type])
        return error_set(-EPROTO, "a message of type %d is out of place on this control connection",
                         message->type);

    int r = check_sender(session, message);
    return r < 0 ? r : handlers[session->state][message->type](session, message);
}

static void on_received(struct connection *connection, struct control_message *message) {
    struct session *session = container_of(connection, struct session, connection);

    int r = handle(session, message);
    if (r < 0)
        session_end(session, message->serial, r);
}

static void on_drained(struct connection *connection) {
    struct session *session = container_of(connection, struct session, connection);

    if (session->caller.member)
        delivery_flush(session);
}

static void on_closed(struct connection *connection, int error) {
    struct session *session = container_of(connection, struct session, connection);

    if (error == -EPIPE)
        session_close(session);
    else
        session_end(session, 0, error);
}

static void on_expiry(struct alarm *alarm) {
    struct session *session = container_of(alarm, struct session, expiry);

    if (session->caller.member)
        session_close(session);
    else
        session_end(session, 0, error_set(-ETIMEDOUT, "clusterd closed an idle connection"));
}

static const struct connection_handlers connection_handlers = {on_received, on_drained, on_closed};

/* Takes the socket in any case. */
static int session_new(struct api *api, int fd, struct session **ret) {
    CLEANUP(fd_close) int socket = fd;

    /* An ATTACH says which process sent it, and only the kernel is believed on that. */
    if (setsockopt(socket, SOL_SOCKET, SO_PASSCRED, &(int){1}, sizeof(int)) < 0)
        return error_errno("cannot ask for a socket's credentials");

    CLEANUP(freep) struct session *session = malloc(sizeof(*session));
    if (!session)
        return error_no_memory();

    /* A member's line may have no identity of its own, and that must not read as root's. */
    *session = (struct session){
        .api = api,
        .caller = {.identity = {.uid = (uid_t)-1, .gid = (gid_t)-1}, .pidfd = -1},
    };
    int r = connection_init(&session->connection, api->registry->reactor, fd_take(&socket),
                            &connection_handlers);
    if (r < 0)
        return r;

    alarm_init(&session->expiry, api->registry->reactor, on_expiry);
    order_init(&session->order, api, &session->caller, on_order_done);
    list_append(&api->sessions, &session->node);
    *ret = TAKE(session);
    return 0;
}

void session_accept(struct api *api, int fd, struct caller *caller, const struct charge *charge) {
    struct charge taken = *charge;
    struct session *session;

    if (session_new(api, fd, &session) < 0) {
        charge_refund(&taken, false);
        return;
    }

    session->caller = caller_take(caller);
    session->charge = taken;
    if (connection_has_input(&session->connection)) {
        session_end(session, 0, error_set(-EPROTO, "a client must wait for clusterd's greeting"));
        return;
    }

    if (!uid_is_operator(caller->identity.uid) && !charge->entitled)
        alarm_set_after(&session->expiry, STRANGER_TIMEOUT_NS);

    socket_allow_descriptors(fd, uid_is_operator(caller->identity.uid) ||
                                     caller_assess(&session->caller, api->registry, NULL).rights &
                                         RIGHT_CREATE);
    session_challenge(session);
}

/* Descriptors that nobody reads count against the limit on those that a user has in flight. */
static bool is_expected_to_attach(const struct manifest_member *spec) {
    return spec->n_channels > 0 || spec->ready == MANIFEST_READY_JOIN || spec->caps != 0 ||
           (spec->watchdog_ns > 0 && spec->ready != MANIFEST_READY_NOTIFY);
}

int session_connect_member(struct api *api, struct member *member, int line) {
    struct session *session;

    int r = session_new(api, line, &session);
    if (r < 0)
        return r;

    delivery_link(session, member_ref(member));
    if (is_expected_to_attach(member_role(member)->spec))
        delivery_send_recall(session);
    return 0;
}

int session_recall_member(struct api *api, struct member *member) {
    struct session *session;

    int r = recall_connect(member);
    if (r >= 0)
        r = session_new(api, r, &session);
    if (r < 0)
        return r;

    delivery_link(session, member_ref(member));
    session->state = SESSION_RECALLED;
    return 0;
}

void session_close(struct session *session) {
    connection_deinit(&session->connection);
    order_clear(&session->order);
    alarm_cancel(&session->expiry);
    list_remove(&session->node);

    /* While a worker is busy on its behalf, it stays charged. It comes back here afterwards. */
    if (!admission_cancel(session))
        return;

    if (session->caller.member)
        member_hang_up(session->caller.member);
    caller_deinit(&session->caller);
    charge_refund(&session->charge, !session->served);
    free(session);
}
