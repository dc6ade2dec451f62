/* Each public function here takes the scheduler's lock only to deliver an answer. */
#include "actor/message.h"

#include <string.h>

#include "actor/actor.h"

static _Thread_local struct gate *diversion;

int cluster_message_new(uint64_t type, const void *data, size_t size, cluster_message **ret) {
    require_argument(ret);

    cluster_message *message = size < PTRDIFF_MAX / 2 ? malloc(sizeof(*message) + size) : NULL;
    if (unlikely(!message))
        return error_set(-ENOMEM, "no memory for a message of %zu bytes", size);

    message->lender = NULL;
    message->type = type;
    message->size = size;
    message->status = 0;
    message->route_kind = ROUTE_NONE;
    message->exempt = false;
    message->route.scheduler = NULL;
    if (data)
        memcpy(message->data, data, size);
    else
        memset(message->data, 0, size);

    *ret = message;
    return 0;
}

void cluster_message_free(cluster_message *message) {
    if (!message)
        return;

    cluster_scheduler *scheduler = message->route.scheduler;
    message_take(message);
    if (!message_is_ask(message) || !*scheduler->unforked) {
        free(message);
        return;
    }
    scheduler_lock(scheduler);
    message_discard(message, -ECANCELED);
    scheduler_unlock(scheduler);
}

uint64_t cluster_message_type(const cluster_message *message) {
    return message->type;
}

void *cluster_message_data(cluster_message *message, size_t *ret_size) {
    if (ret_size)
        *ret_size = message->size;
    return message->data;
}

int cluster_message_status(const cluster_message *message) {
    return message->status;
}

void answer_hold_back(cluster_message *ask) {
    if (!diversion || !message_is_ask(ask) || ask->route.scheduler != diversion->scheduler)
        return;

    struct proviso *proviso = malloc(sizeof(*proviso));
    if (!proviso) {
        ask->route.lacks_proviso = true;
        return;
    }
    *proviso = (struct proviso){ask->route.proviso, diversion->provisos};
    ask->route.proviso = diversion->provisos = proviso;
}

void cluster_message_keep(cluster_message *message) {
    answer_hold_back(message);
    message_take(message);
}

static int set_route(cluster_message *message, enum route_kind kind, struct route route) {
    if (message_is_ask(message))
        return error_set(-EBUSY, "the message is an ask already; answer it, or make another");

    message->route_kind = kind;
    message->route = route;
    return 0;
}

int cluster_message_on_answer(cluster_message *message, cluster_answer_fn handler, void *userdata) {
    require_argument(message && handler);

    return set_route(message, ROUTE_CALLBACK, (struct route){.callback = {handler, userdata}});
}

int cluster_message_answer_to(cluster_message *message, cluster_actor *self, uint64_t type) {
    require_argument(message && self);

    return set_route(message, ROUTE_ACTOR,
                     (struct route){.actor = {self, self->incarnation, type}});
}

void answers_divert(struct gate *gate) {
    diversion = gate;
}

static int answer(cluster_message *ask, int status, const void *data, size_t size) {
    cluster_scheduler *scheduler = ask->route.scheduler;
    cluster_message *message;

    if (!message_is_ask(ask))
        return 0;
    if (diversion && diversion->scheduler != scheduler)
        return error_set(-EXDEV, "a grain can't answer an ask that began on another scheduler");

    int r = scheduler_check(scheduler) ?: cluster_message_new(ask->type, data, size, &message);
    if (r != 0)
        return r;

    message->status = status;
    message->route = ask->route;
    message->route_kind = ask->route_kind;
    ask->route_kind = ROUTE_NONE;
    if (diversion) {
        queue_push(&diversion->answers, message);
        return 0;
    }

    scheduler_lock(scheduler);
    answer_deliver(message);
    scheduler_unlock(scheduler);
    return 0;
}

int cluster_message_reply(cluster_message *message, const void *data, size_t size) {
    require_argument(message && (data || size == 0));

    return answer(message, 0, data, size);
}

int cluster_message_fail(cluster_message *message, int error) {
    require_argument(message && error < 0);

    return answer(message, error, NULL, 0);
}

void answer_spoil(cluster_message *message, int error) {
    memset(message->data, 0, message->size);
    message->size = 0;
    message->status = error;
}

void message_discard(cluster_message *message, int error) {
    if (!message_is_ask(message)) {
        free(message);
        return;
    }
    answer_spoil(message, error);
    answer_deliver(message);
}

static void deliver_to_waiter(cluster_scheduler *scheduler, cluster_message *message) {
    struct waiter *waiter = message->route.waiter;

    if (waiter->abandoned) {
        free(waiter);
        free(message);
    } else {
        waiter->answer = message;
        scheduler_notify(scheduler);
    }
}

/* Returns false if one of them has taken the answer, to deliver it when it is settled. */
static bool meet_provisos(cluster_message *answer) {
    struct proviso *proviso;

    while ((proviso = answer->route.proviso)) {
        if (!proviso->is_settled) {
            proviso->answer = answer;
            return false;
        }
        if (proviso->error < 0)
            answer_spoil(answer, proviso->error);
        answer->route.proviso = proviso->earlier;
        free(proviso);
    }
    if (answer->route.lacks_proviso)
        answer_spoil(answer, -ENOMEM);
    return true;
}

void provisos_settle(struct proviso *first, int error) {
    for (struct proviso *next; first; first = next) {
        next = first->next;
        first->error = error ?: first->error;
        first->is_settled = true;
        if (first->answer)
            answer_deliver(first->answer);
    }
}

void answer_deliver(cluster_message *answer) {
    cluster_scheduler *scheduler = answer->route.scheduler;
    enum route_kind kind = answer->route_kind;

    if (!meet_provisos(answer))
        return;

    answer->route_kind = ROUTE_NONE;
    if (kind == ROUTE_WAITER) {
        deliver_to_waiter(scheduler, answer);
    } else if (kind == ROUTE_ACTOR) {
        answer->type = answer->route.actor.type;
        mailbox_put_answer(answer->route.actor.slot, answer->route.actor.incarnation, answer);
    } else {
        queue_push(&scheduler->answers, answer);
        if (!scheduler->answering)
            scheduler_add(scheduler, &scheduler->answer_task);
        scheduler->answering = true;
    }
}

/* One task for all of them, so that callbacks run one at a time and in order. */
void answers_run(struct task *task) {
    cluster_scheduler *scheduler = container_of(task, cluster_scheduler, answer_task);
    struct queue answers = scheduler->answers;
    cluster_message *message;

    scheduler->answers = (struct queue){0};
    scheduler_unlock(scheduler);
    while ((message = queue_pop(&answers))) {
        message->lender = &message;
        message->route.callback.function(message, message->status,
                                         message->route.callback.userdata);
        cluster_message_free(message);
    }
    scheduler_lock(scheduler);

    scheduler->answer_turns++;
    scheduler->answering = scheduler->answers.first;
    if (scheduler->answering)
        scheduler_add(scheduler, task);
    scheduler_notify(scheduler);
}

struct milestone {
    const cluster_scheduler *scheduler;
    uint64_t turns;
};

static bool is_reached(void *argument) {
    const struct milestone *milestone = argument;

    return !milestone->scheduler->answering ||
           milestone->scheduler->answer_turns >= milestone->turns;
}

/* One turn may be under way, and the next takes all that it has left. */
void answers_finish(cluster_scheduler *scheduler) {
    scheduler_finish(scheduler, is_reached,
                     &(struct milestone){scheduler, scheduler->answer_turns + 2});
}
