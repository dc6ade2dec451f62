/*
 * A member's line to the daemon. Channels and the membership's end arrive on it unasked. If it goes
 * dead the daemon has died, which changes nothing for the channels that the member already has.
 */
#include <sys/epoll.h>
#include <sys/eventfd.h>

#include "base/clock.h"
#include "base/error.h"
#include "control/client.h"
#include "member/member.h"

/* Messages read before the loop's other work gets a turn. */
#define LINE_BATCH 64

static void unwatch(cluster_member *member) {
    if (member->line.fd >= 0)
        watch_remove(member->loop, &member->line);
    member->line.fd = -1;
}

static void lose_daemon(cluster_member *member) {
    unwatch(member);

    /* It may have died between closing the cluster and telling us. */
    int r = cluster_member_status(member);
    if (r < 0)
        membership_end(member, r, cluster_strerror(r), false);
}

/*
 * A role's peer that we have no room for would leave its callers waiting for ever, so that ends
 * the membership. A segment that the other side spoilt must not: it costs only that channel.
 */
static void take_channel(cluster_member *member, struct control_message *message) {
    int r = contacts_add_channel(member, message, NULL);

    if (r == -EMFILE || r == -ENFILE || r == -ENOMEM)
        if (contacts_route_is_known(member, message->channel.route))
            membership_end(member, r, cluster_strerror(r), true);
}

static void take_news(cluster_member *member, struct control_message *message) {
    if (message->type == CONTROL_ENDED)
        membership_end(member, message->failure.error, message->failure.text, false);
    else if (message->type == CONTROL_CHANNEL && message->serial == 0)
        take_channel(member, message);
    else if (message->type == CONTROL_CHANNEL) /* an answer that came too late */
        contacts_refuse_channel(member, message->channel.id);
}

static void on_line(struct watch *watch, uint32_t epoll_events) {
    cluster_member *member = container_of(watch, cluster_member, line);

    if (epoll_events & EPOLLOUT)
        contacts_settle(member);

    for (int i = 0; i < LINE_BATCH && member->line.fd >= 0; i++) {
        CLEANUP(control_message_deinit) struct control_message message = {0};

        int r = control_receive(member->socket, &message);
        if (r == -EAGAIN)
            return;
        if (r == -EPIPE)
            lose_daemon(member);
        else if (r < 0)
            membership_end(member, r, cluster_strerror(r), true);
        else
            take_news(member, &message);
    }
}

static void on_bell(struct watch *watch, uint32_t epoll_events) {
    eventfd_t count;

    eventfd_read(watch->fd, &count);
    contacts_settle(container_of(watch, cluster_member, bell));
}

static int watch_line(cluster_member *member, uint32_t epoll_events) {
    member->line = (struct watch){member->socket, on_line};

    int r = watch_add(member->loop, &member->line, epoll_events);
    if (r < 0)
        member->line.fd = -1;
    return r;
}

int line_start(cluster_member *member) {
    member->bell = (struct watch){eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), on_bell};
    if (member->bell.fd < 0)
        return error_errno("cannot create an eventfd");

    int r = watch_add(member->loop, &member->bell, EPOLLIN);
    return r < 0 ? r : watch_line(member, EPOLLIN);
}

void line_stop(cluster_member *member) {
    unwatch(member);
    if (member->bell.fd >= 0)
        watch_remove(member->loop, &member->bell);
}

void line_want_room(cluster_member *member, bool wanted) {
    if (member->line.fd < 0 || member->wants_room == wanted)
        return;

    member->wants_room = wanted;
    unwatch(member);

    int r = watch_line(member, wanted ? EPOLLIN | EPOLLOUT : EPOLLIN);
    if (r < 0)
        membership_end(member, r, cluster_strerror(r), true);
}

int line_ask(cluster_member *member, struct control_message *question, enum control_type type,
             struct control_message *answer) {
    uint64_t deadline_ns = clock_deadline(member->timeout_ns);

    int r = cluster_member_status(member);
    if (r < 0)
        return r;

    member->last_serial = member->last_serial % UINT32_MAX + 1;
    question->serial = member->last_serial;
    r = control_post(member->socket, question, deadline_ns);

    while (r >= 0 && member->status == 0) {
        r = control_next(member->socket, deadline_ns, answer);
        if (r >= 0 && answer->serial == question->serial && answer->type != CONTROL_ENDED)
            return control_expect(answer, type);
        if (r >= 0)
            take_news(member, answer);

        control_message_deinit(answer);
        *answer = (struct control_message){0};
    }
    return r < 0 ? r : cluster_member_status(member);
}
