/* The operations on processes: start, stop, restart, and a member's own watchdog. */
#include <fcntl.h>

#include "api/operations.h"

static const enum event_kind events[] = {
    [SUPERVISOR_START] = EVENT_START,
    [SUPERVISOR_STOP] = EVENT_STOP,
    [SUPERVISOR_RESTART] = EVENT_RESTART,
};

/* The order's cluster and role stay valid while it waits, since their crew holds on to them. */
static int answer_when_done(struct order *order) {
    int r =
        supervisor_progress(order->cluster, order->role, (enum supervisor_command)order->number);
    if (r <= 0)
        return r < 0 ? r : order_answer(order, report_status(order->cluster));

    supervisor_await(order->cluster, &order->waiter);
    return ORDER_PENDING;
}

static void on_progress(struct waiter *waiter, void *cluster) {
    struct order *order = container_of(waiter, struct order, waiter);

    int r = answer_when_done(order);
    if (r != ORDER_PENDING)
        order->done(order, r);
}

static int command(struct order *order, enum supervisor_command command) {
    int r = supervisor_command(order->cluster, order->role, command);
    if (r < 0)
        return r;

    cluster_emit(order->cluster, events[command],
                 json_pack("{ss? so}", "role", order->role ? order->role->spec->role : NULL, "by",
                           order_by(order)));
    order->number = command;
    order->waiter.wake = on_progress;
    return answer_when_done(order);
}

int operation_start(struct order *order) {
    return command(order, SUPERVISOR_START);
}

int operation_stop(struct order *order) {
    return command(order, SUPERVISOR_STOP);
}

int operation_restart(struct order *order) {
    return command(order, SUPERVISOR_RESTART);
}

/* The number is the timeout, or 0 to cancel. It counts only on the member's own line. */
int operation_watchdog(struct order *order) {
    int page = supervisor_set_watchdog(order->caller->member, order->request->number);
    if (page < 0)
        return page;

    int copy = fcntl(page, F_DUPFD_CLOEXEC, 0);
    return order_answer_fd(order, copy < 0 ? error_errno("cannot pass the watchdog's page") : copy);
}
