/*
 * A member's line to the daemon. Channels and the membership's end arrive on it unasked. If it goes
 * dead the daemon has died, which changes nothing for the channels that the member already has,
 * and the line is taken up again when the next daemon calls.
 */
#include <poll.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

#include "base/clock.h"
#include "base/error.h"
#include "control/client.h"
#include "member/member.h"

/* Messages read before the loop's other work gets a turn. */
#define LINE_BATCH 64

/* For what the kernel had no room for, and gives no sign when it has. */
#define RETRY_NS (20 * CLUSTER_MSEC)

/* A question waits at least this long for a successor, so that an upgrade goes unnoticed. */
#define GAP_NS (2 * CLUSTER_SEC)

static void on_line(struct watch *watch, uint32_t epoll_events);

static bool is_up(const cluster_member *member) {
    return member->line.fd >= 0;
}

static void unwatch(cluster_member *member) {
    if (is_up(member))
        watch_remove(member->loop, &member->line);
    member->line.fd = -1;
}

static int watch_line(cluster_member *member, bool wants_room) {
    unwatch(member);
    member->wants_room = wants_room;
    member->line = (struct watch){member->socket, on_line};

    int r = watch_add(member->loop, &member->line, wants_room ? EPOLLIN | EPOLLOUT : EPOLLIN);
    if (r < 0)
        member->line.fd = -1;
    return r;
}

static void end_if_failed(cluster_member *member, int r) {
    if (r < 0)
        membership_end(member, r, cluster_strerror(r), true);
}

static int send_resume(cluster_member *member) {
    struct control_message message = {
        .type = CONTROL_RESUME, .fds = {member->vitals_page}, .n_fds = member->vitals_page >= 0};

    int r = control_send(member->socket, &message);
    member->owes_resume = r < 0;
    return r;
}

/* Says what the daemon has yet to hear, as far as the socket has room. */
static void settle(cluster_member *member) {
    int r = grants_report(member);

    if (!is_up(member))
        return;
    if (r >= 0 && member->owes_resume)
        r = send_resume(member);

    if (r < 0 && r != -EAGAIN && r != -EPIPE)
        timer_start(member->loop, &member->second_look, clock_deadline(RETRY_NS));
    if (member->wants_room != (r == -EAGAIN))
        end_if_failed(member, watch_line(member, r == -EAGAIN));
}

static void await_call(cluster_member *member) {
    if (member->recall.fd >= 0)
        end_if_failed(member, watch_add(member->loop, &member->recall, EPOLLIN));
}

static void take_call(cluster_member *member) {
    watch_remove(member->loop, &member->recall);
    if (!successor_answer(member)) {
        timer_start(member->loop, &member->second_look, clock_deadline(RETRY_NS));
        return;
    }

    timer_stop(&member->second_look);
    member->owes_resume = true;
    end_if_failed(member, watch_line(member, false));
    if (is_up(member))
        settle(member);
}

static void on_call(struct watch *watch, uint32_t epoll_events) {
    take_call(container_of(watch, cluster_member, recall));
}

static void on_second_look(struct timer *timer) {
    cluster_member *member = container_of(timer, cluster_member, second_look);

    if (is_up(member))
        settle(member);
    else
        await_call(member);
}

static void lose_daemon(cluster_member *member) {
    unwatch(member);
    timer_stop(&member->second_look);
    member->lost_ns = clock_now_ns();

    /* It may have died between closing the cluster and telling us. */
    int r = cluster_member_status(member);
    if (r < 0)
        membership_end(member, r, cluster_strerror(r), false);
    else
        await_call(member);
}

/*
 * A role's peer that we have no room for would leave its callers waiting for ever, so that ends
 * the membership. A segment that the other side spoilt must not: it costs only that channel.
 */
static void take_channel(cluster_member *member, struct control_message *message) {
    int r = contacts_add_channel(member, message, NULL);

    if (error_is_shortage(r) && contacts_find_role(member, &message->channel))
        membership_end(member, r, cluster_strerror(r), true);
}

static void take_news(cluster_member *member, struct control_message *message) {
    if (message->type == CONTROL_ENDED)
        membership_end(member, message->failure.error, message->failure.text, false);
    else if (message->type == CONTROL_CHANNEL && message->serial == 0)
        take_channel(member, message);
    else if (message->type == CONTROL_CHANNEL) /* an answer that came too late */
        contacts_refuse_channel(member, message->channel.id);
    else if (message->type == CONTROL_SETTLED)
        settle(member);
    else if (message->type == CONTROL_ROUTE)
        end_if_failed(member, contacts_take_route(member, &message->route));
}

static void on_line(struct watch *watch, uint32_t epoll_events) {
    cluster_member *member = container_of(watch, cluster_member, line);

    if (epoll_events & EPOLLOUT)
        settle(member);

    for (int i = 0; i < LINE_BATCH && is_up(member); i++) {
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
    settle(container_of(watch, cluster_member, bell));
}

void line_init(cluster_member *member) {
    member->line.fd = member->bell.fd = member->recall_file = -1;
    member->recall = (struct watch){-1, on_call};
    timer_init(&member->second_look, on_second_look);
}

int line_start(cluster_member *member) {
    member->bell = (struct watch){eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), on_bell};
    if (member->bell.fd < 0)
        return error_errno("cannot create an eventfd");

    int r = watch_add(member->loop, &member->bell, EPOLLIN);
    return r < 0 ? r : watch_line(member, false);
}

void line_stop(cluster_member *member) {
    unwatch(member);
    timer_stop(&member->second_look);
    watch_remove(member->loop, &member->recall);
    if (member->bell.fd >= 0)
        watch_remove(member->loop, &member->bell);
}

/* Waits until there is a daemon that has heard all that we hold. */
static int catch_up(cluster_member *member, uint64_t deadline_ns) {
    if (!is_up(member) && member->status == 0) {
        int r =
            successor_await(member, clock_add(member->lost_ns, max_u64(member->wait_ns, GAP_NS)));
        if (r < 0)
            return r;

        take_call(member);
        if (!is_up(member) && member->status == 0)
            return error_set(-EMFILE, "cannot answer clusterd's call: %s", error_describe(-EMFILE));
    }
    while (is_up(member) && member->owes_resume && clock_now_ns() < deadline_ns) {
        struct pollfd hangup = {.fd = member->socket};

        if (poll(&hangup, 1, (int)(RETRY_NS / CLUSTER_MSEC)) > 0)
            break;
        settle(member);
    }
    return cluster_member_status(member);
}

static int ask_once(cluster_member *member, struct control_message *question,
                    struct control_message *answer) {
    uint64_t deadline_ns = clock_deadline(member->timeout_ns);

    member->last_serial = member->last_serial % UINT32_MAX + 1;
    question->serial = member->last_serial;

    int r = control_post(member->socket, question, deadline_ns);
    while (r >= 0 && member->status == 0) {
        r = control_next(member->socket, deadline_ns, answer);
        if (r >= 0 && answer->serial == question->serial && answer->type != CONTROL_ENDED)
            return 0;
        if (r >= 0)
            take_news(member, answer);

        control_message_deinit(answer);
        *answer = (struct control_message){0};
    }
    return r < 0 ? r : cluster_member_status(member);
}

/* Every question can be asked twice: a successor closes a channel that we never got. */
int line_ask(cluster_member *member, struct control_message *question, enum control_type type,
             struct control_message *answer) {
    int r = cluster_member_status(member);

    while (r >= 0 && (r = catch_up(member, clock_deadline(member->timeout_ns))) >= 0) {
        r = ask_once(member, question, answer);
        if (r != -ECONNRESET || member->status < 0)
            return r < 0 ? r : control_expect(answer, type);

        lose_daemon(member);
        r = 0;
    }
    return r;
}
