#include "api/delivery.h"

#include <string.h>

#include "loop/log.h"
#include "registry/grant.h"
#include "registry/handback.h"
#include "registry/notes.h"
#include "registry/recall.h"

static size_t count_routes(const struct member *member) {
    const struct role *role = member_role(member);

    return role ? role->n_routes + role->n_former_routes : 0;
}

void delivery_send_recall(struct session *session) {
    CLEANUP(recall_deinit) struct recall recall = {-1, -1};
    struct member *member = session->caller.member;

    if (member->has_recall)
        return;

    int r = recall_create(member, &recall);
    if (r < 0) {
        log_line("%s: a later clusterd will not be able to reach %s: %s", member->cluster->name,
                 member_role_name(member), cluster_strerror(r));
        return;
    }
    connection_send(&session->connection, &(struct control_message){
                                              .type = CONTROL_RECALL,
                                              .fds = {recall.listener, recall.file},
                                              .n_fds = 2,
                                          });
}

static void send_welcome(struct session *session) {
    const struct member *member = session->caller.member;
    const struct cluster *cluster = member->cluster;
    int watchdog = supervisor_watchdog_page(member);
    struct control_message message = {
        .type = CONTROL_WELCOME,
        .welcome.generation = cluster->generation,
        .welcome.member = member->id,
        .welcome.n_routes = (uint32_t)count_routes(member),
        .welcome.word = PAGE_CLUSTER_WORD,
        .fds = {cluster->page.reader, watchdog},
        .n_fds = watchdog >= 0 ? 2 : 1,
    };

    control_set_name(message.welcome.cluster, cluster->name, "cluster");
    control_set_name(message.welcome.role, member_role_name(member), "role");
    memcpy(message.welcome.daemon_key, cluster->registry->public_key, CONTROL_KEY_SIZE);
    cluster_commit(cluster);
    connection_send(&session->connection, &message);
}

static void send_next_route(struct session *session) {
    struct member *member = session->caller.member;
    const struct role *role = member_role(member);
    const struct route *route =
        role->routes[(role->n_routes + member->n_routes_told++) % count_routes(member)];
    enum side side = route_side_of(route, role);
    const struct manifest_member *other = route->roles[side_opposite(side)]->spec;
    struct control_message message = {
        .type = CONTROL_ROUTE,
        .route = {.route = route->index,
                  .is_host = side == SIDE_HOST,
                  .many = other->instances > 1,
                  .withdrawn = route_is_former(route)},
    };

    control_set_name(message.route.role, other->role, "role");
    connection_send(&session->connection, &message);
}

static void send_channel(struct session *session, struct end *end, uint32_t serial) {
    const struct channel *channel = end->channel;
    const struct member *other = end_other_member(end);
    struct control_message message = {
        .type = CONTROL_CHANNEL,
        .serial = serial,
        .channel.id = channel->id,
        .channel.word = (uint32_t)channel->word,
        .channel.route =
            channel->route && !channel->opener ? channel->route->index : CONTROL_NO_ROUTE,
        .channel.is_host = end_side(end) == SIDE_HOST,
        .channel.member = other->id,
        .fds = {channel->segment, end->doorbell, other->pidfd},
        .n_fds = other->pidfd >= 0 ? 3 : 2,
    };

    control_set_name(message.channel.role, member_role_name(other), "role");
    end_delivered(end);
    cluster_commit(channel->cluster);
    connection_send(&session->connection, &message);
}

static void send_settled(struct session *session) {
    session->caller.member->has_settled = false;
    connection_send(&session->connection, &(struct control_message){.type = CONTROL_SETTLED});
}

static void send_end(struct session *session) {
    const struct member *member = session->caller.member;
    int error = member_error(member);

    error_record(error, "%s is no longer a member of %s: %s%s", member_role_name(member),
                 member->cluster->name, error == -EKEYREVOKED ? "it was revoked: " : "",
                 member->reason ? member->reason : "its process or its line to clusterd ended");

    struct control_message message =
        control_message_failure(CONTROL_ENDED, 0, error, cluster_strerror(error));
    connection_send(&session->connection, &message);
    session->end_sent = true;
}

static bool holds_a_channel(const struct member *member) {
    struct end *end;

    list_for_each (end, &member->ends, node)
        if (end->hold == HOLD_GRANTED)
            return true;
    return false;
}

/* One that has not attached finds the news when it does. Until then its silence is its own. */
static void see_off(struct session *session) {
    const struct member *member = session->caller.member;

    charge_set_counted(&session->charge, true);
    if (!session->end_sent && connection_is_idle(&session->connection))
        send_end(session);

    bool has_heard = member->attached || member->pidfd < 0;
    if (has_heard && connection_is_idle(&session->connection) && !holds_a_channel(member))
        alarm_set_soon(&session->expiry);
}

void delivery_flush(struct session *session) {
    struct member *member = session->caller.member;
    struct end *end;

    if (member->state == MEMBER_DEPARTED) {
        see_off(session);
        return;
    }

    while (session->state == SESSION_ATTACHED && connection_is_idle(&session->connection)) {
        if (member->n_routes_told < count_routes(member))
            send_next_route(session);
        else if ((end = list_first(&member->undelivered, struct end, queue)))
            send_channel(session, end, 0);
        else if (member->has_settled)
            send_settled(session);
        else
            break;
    }
}

static void on_changed(struct member_link *link) {
    delivery_flush(container_of(link, struct session, link));
}

static bool has_input(struct member_link *link) {
    return connection_has_input(&container_of(link, struct session, link)->connection);
}

void delivery_link(struct session *session, struct member *member) {
    session->state = SESSION_ADMITTED;
    session->served = true;
    session->caller.member = member;
    session->link = (struct member_link){on_changed, has_input};
    member->link = &session->link;
    charge_set_counted(&session->charge, false);
    alarm_cancel(&session->expiry);
}

void delivery_begin(struct session *session) {
    struct member *member = session->caller.member;
    bool was_recalled = session->state == SESSION_RECALLED;

    /* Ahead of the rest, so that the commit for the welcome says so. */
    member->attached = true;
    member_note(member);

    if (member->state != MEMBER_DEPARTED) {
        delivery_send_recall(session);
        send_welcome(session);
    }
    session->state = SESSION_ATTACHED;
    if (was_recalled)
        handback_finish(member);
    member_attach(member);
    delivery_flush(session);
}

int delivery_on_holding(struct session *session, struct control_message *message) {
    int none = -1;

    int r = handback_take(session->caller.member, message->id,
                          message->n_fds > 0 ? &message->fds[0] : &none,
                          message->n_fds > 1 ? &message->fds[1] : &none);
    if (r < 0)
        caller_deny(&session->caller, session->api->registry, "resume",
                    session->caller.member->cluster->name, "", r);
    return 0;
}

/* Its routes are sent again, as they need not be what the last daemon had sent. */
int delivery_on_resume(struct session *session, struct control_message *message) {
    struct member *member = session->caller.member;

    if (message->n_fds > 0)
        supervisor_take_back_page(member, &message->fds[0]);

    session->state = SESSION_ATTACHED;
    handback_finish(member);
    member_attach(member);
    delivery_flush(session);
    return 0;
}

int delivery_on_open(struct session *session, struct control_message *message) {
    struct end *end;

    int r = charge_request(&session->charge, true);
    if (r >= 0)
        r = grant_another(session->caller.member, message->id, &end);
    if (r < 0)
        return session_fail(session, message->serial, r);

    send_channel(session, end, message->serial);
    return 0;
}

int delivery_on_released(struct session *session, struct control_message *message) {
    channel_release(session->caller.member, message->id);
    return 0;
}

int delivery_on_starved(struct session *session, struct control_message *message) {
    if (session->caller.member->seat)
        grant_later(session->caller.member);
    return 0;
}

int delivery_on_leave(struct session *session, struct control_message *message) {
    member_depart(session->caller.member, DEPARTURE_LEFT, "it left");
    return 0;
}
