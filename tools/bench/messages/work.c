#include "messages/work.h"

#include "base/macros.h"

#define PAGE_SIZE 4096

struct work work;

bool work_init(const struct bench_case *c) {
    size_t batch = c->size == SMALL_SIZE ? BATCH : 1;
    size_t room = align_up(batch * c->size, PAGE_SIZE);

    work = (struct work){
        .size = c->size,
        .untouched = c->untouched,
        .streams = c->unit != UNIT_NS && !c->crowded,
        .must_sleep = c->placement == ONE_CORE,
        .batch = batch,
        .outbox = aligned_alloc(PAGE_SIZE, room),
        .inbox = aligned_alloc(PAGE_SIZE, room),
    };
    if (!work.outbox || !work.inbox)
        return complain("out of memory");

    /* The period is a prime, so that bytes which have moved by a line or a page show. */
    for (size_t i = 0; i < room; i++)
        work.outbox[i] = (uint8_t)(i % c->size % 251);
    return true;
}
