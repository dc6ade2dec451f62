/*
 * A bound on how often something may happen: at most `limit` times in any span of `window_ns`.
 * The caller passes the time, which must never go backwards.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct budget {
    uint64_t window_ns;
    uint32_t limit;
    uint32_t oldest; /* index into `charges_ns` */
    uint32_t count;
    uint64_t *charges_ns; /* a ring of `limit` times */
};

/* Allocates all that the budget will need, so that charging it can't fail for lack of memory. */
int budget_init(struct budget *budget, uint32_t limit, uint64_t window_ns);
void budget_deinit(struct budget *budget);

/* Takes one charge, or returns false and takes none if the window is full. */
bool budget_charge(struct budget *budget, uint64_t now_ns);

/* How many charges are still in the window. One leaves it when it is `window_ns` old. */
uint32_t budget_used(const struct budget *budget, uint64_t now_ns);

/* Gives a new budget the latest charges of another, as many as fit. */
void budget_inherit(struct budget *budget, const struct budget *former);

void budget_reset(struct budget *budget);
