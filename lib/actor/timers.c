/* A binary heap whose entries know their places. Its owner's lock protects it. */
#include "actor/timers.h"

#include "base/error.h"

int timers_reserve(struct timers *timers, size_t count) {
    size_t reserved = timers->reserved + count;

    if (reserved >= timers->capacity) {
        /* NOLINTNEXTLINE(bugprone-sizeof-expression): the entries are pointers */
        struct timer **heap = reallocarray(timers->heap, 2 * reserved, sizeof(*heap));
        if (!heap)
            return error_no_memory();
        timers->heap = heap;
        timers->capacity = 2 * reserved;
    }
    timers->reserved = reserved;
    return 0;
}

void timers_deinit(struct timers *timers) {
    free(timers->heap);
}

static void put(struct timers *timers, struct timer *timer, size_t place) {
    timers->heap[place] = timer;
    timer->place = place;
}

/* Puts a timer where it belongs, starting from a place that is vacant. */
static void sift(struct timers *timers, struct timer *timer, size_t place) {
    struct timer **heap = timers->heap;

    for (; place > 1 && heap[place / 2]->deadline_ns > timer->deadline_ns; place /= 2)
        put(timers, heap[place / 2], place);

    for (size_t below; (below = 2 * place) <= timers->count; place = below) {
        if (below < timers->count && heap[below + 1]->deadline_ns < heap[below]->deadline_ns)
            below++;
        if (heap[below]->deadline_ns >= timer->deadline_ns)
            break;
        put(timers, heap[below], place);
    }
    put(timers, timer, place);
}

void timers_set(struct timers *timers, struct timer *timer, uint64_t deadline_ns) {
    timer->deadline_ns = deadline_ns;
    if (deadline_ns != CLUSTER_FOREVER) {
        sift(timers, timer, timer->place ?: ++timers->count);
    } else if (timer->place) {
        struct timer *last = timers->heap[timers->count--];

        if (last != timer)
            sift(timers, last, timer->place);
        timer->place = 0;
    }
}

uint64_t timers_next_ns(const struct timers *timers) {
    return timers->count > 0 ? timers->heap[1]->deadline_ns : CLUSTER_FOREVER;
}

void timers_expire(struct timers *timers, uint64_t now_ns) {
    while (timers_next_ns(timers) <= now_ns) {
        struct timer *timer = timers->heap[1];

        timers_set(timers, timer, CLUSTER_FOREVER);
        timer->fire(timer);
    }
}
