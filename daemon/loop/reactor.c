#include "loop/reactor.h"

#include "base/clock.h"
#include "base/error.h"
#include "loop/backend.h"
#include "loop/log.h"

/* A token is the index of a slot below a count of that slot's uses. */
struct slot {
    struct source *source;
    uint32_t uses;
    uint32_t next_free;
};

struct reactor {
    struct backend *backend;
    struct slot *slots;
    uint32_t n_slots;
    uint32_t first_free; /* n_slots if there is none */
    struct list alarms;  /* soonest first */
};

int reactor_new(struct reactor **ret) {
    CLEANUP(freep) struct reactor *reactor = calloc(1, sizeof(*reactor));
    if (!reactor)
        return error_no_memory();

    list_init(&reactor->alarms);

    int r = backend_new_uring(&reactor->backend);
    if (r < 0) {
        log_line("%s; using epoll", cluster_strerror(r));
        r = backend_new_epoll(&reactor->backend);
    }
    if (r < 0)
        return r;

    *ret = TAKE(reactor);
    return 0;
}

void reactor_free(struct reactor *reactor) {
    if (!reactor)
        return;

    reactor->backend->free(reactor->backend);
    free(reactor->slots);
    free(reactor);
}

const char *reactor_backend(const struct reactor *reactor) {
    return reactor->backend->name;
}

static int grow_slots(struct reactor *reactor) {
    uint32_t count = reactor->n_slots > 0 ? 2 * reactor->n_slots : 64;

    struct slot *slots = reallocarray(reactor->slots, count, sizeof(*slots));
    if (!slots)
        return error_no_memory();

    for (uint32_t i = reactor->n_slots; i < count; i++)
        slots[i] = (struct slot){.next_free = i + 1};
    reactor->slots = slots;
    reactor->n_slots = count;
    return 0;
}

int source_start(struct source *source, struct reactor *reactor, int fd, uint32_t events,
                 void (*ready)(struct source *source, uint32_t events)) {
    int r = reactor->first_free == reactor->n_slots ? grow_slots(reactor) : 0;
    if (r < 0)
        return r;

    struct slot *slot = &reactor->slots[reactor->first_free];
    slot->uses = slot->uses % UINT32_MAX + 1;
    *source = (struct source){
        .ready = ready,
        .fd = fd,
        .events = events,
        .token = (uint64_t)slot->uses << 32 | reactor->first_free,
    };

    r = reactor->backend->add(reactor->backend, source);
    if (r < 0)
        return r;

    source->reactor = reactor;
    slot->source = source;
    reactor->first_free = slot->next_free;
    return 0;
}

void source_set_events(struct source *source, uint32_t events) {
    if (!source->reactor || source->events == events)
        return;

    source->events = events;
    source->reactor->backend->change(source->reactor->backend, source);
}

void source_stop(struct source *source) {
    struct reactor *reactor = TAKE(source->reactor);
    uint32_t index = (uint32_t)source->token;

    if (!reactor)
        return;

    reactor->backend->remove(reactor->backend, source);
    reactor->slots[index].source = NULL;
    reactor->slots[index].next_free = reactor->first_free;
    reactor->first_free = index;
}

struct source *reactor_find(const struct reactor *reactor, uint64_t token) {
    uint32_t index = (uint32_t)token;
    struct source *source = index < reactor->n_slots ? reactor->slots[index].source : NULL;

    return source && source->token == token ? source : NULL;
}

void reactor_dispatch(struct reactor *reactor, uint64_t token, uint32_t events) {
    struct source *source = reactor_find(reactor, token);

    if (source)
        source->ready(source, events);
}

void alarm_init(struct alarm *alarm, struct reactor *reactor, void (*ring)(struct alarm *alarm)) {
    *alarm = (struct alarm){.reactor = reactor, .ring = ring};
    list_init(&alarm->node);
}

static uint64_t deadline_at(const struct list *node) {
    return container_of(node, struct alarm, node)->deadline_ns;
}

void alarm_set(struct alarm *alarm, uint64_t deadline_ns) {
    struct list *alarms = &alarm->reactor->alarms;
    struct list *successor = alarms;

    list_remove(&alarm->node);
    alarm->deadline_ns = deadline_ns;

    /* Alarms of one kind are set in the order that they ring, so the place is near the end. */
    while (successor->prev != alarms && deadline_at(successor->prev) > deadline_ns)
        successor = successor->prev;
    list_append(successor, &alarm->node);
}

void alarm_set_after(struct alarm *alarm, uint64_t delay_ns) {
    alarm_set(alarm, clock_deadline(delay_ns));
}

void alarm_cancel(struct alarm *alarm) {
    list_remove(&alarm->node);
}

/* One that is set from a handler is later than `now`, so descriptors are never starved. */
static void ring_alarms(struct reactor *reactor) {
    uint64_t now = clock_now_ns();
    struct alarm *alarm;

    while ((alarm = list_first(&reactor->alarms, struct alarm, node)) && alarm->deadline_ns < now) {
        list_remove(&alarm->node);
        alarm->ring(alarm);
    }
}

int reactor_turn(struct reactor *reactor) {
    const struct list *alarms = &reactor->alarms;
    uint64_t deadline_ns = list_empty(alarms) ? CLUSTER_FOREVER : deadline_at(alarms->next);

    int r = reactor->backend->wait(reactor->backend, reactor, deadline_ns);
    if (r < 0)
        return r;

    ring_alarms(reactor);
    return 0;
}

void waiters_wake(struct list *waiters, void *subject) {
    struct waiter *waiter;
    struct list due;

    /* Swap the head for our own, since those that wake may wait again. */
    list_append(waiters, &due);
    list_remove(waiters);

    while ((waiter = list_first(&due, struct waiter, node))) {
        list_remove(&waiter->node);
        waiter->wake(waiter, subject);
    }
}
