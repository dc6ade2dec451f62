/* The window slides exactly: fixed buckets would let twice the limit through at their edge. */
#include "restart/budget.h"

#include "base/error.h"

int budget_init(struct budget *budget, uint32_t limit, uint64_t window_ns) {
    uint64_t *charges_ns = calloc(max_u64(limit, 1), sizeof(*charges_ns));
    if (!charges_ns)
        return error_no_memory();

    *budget = (struct budget){.window_ns = window_ns, .limit = limit, .charges_ns = charges_ns};
    return 0;
}

void budget_deinit(struct budget *budget) {
    free(budget->charges_ns);
    *budget = (struct budget){0};
}

static uint32_t ring_index(const struct budget *budget, uint32_t position) {
    return (uint32_t)(((uint64_t)budget->oldest + position) % budget->limit);
}

uint32_t budget_used(const struct budget *budget, uint64_t now_ns) {
    uint32_t expired = 0;

    while (expired < budget->count &&
           now_ns - budget->charges_ns[ring_index(budget, expired)] >= budget->window_ns)
        expired++;
    return budget->count - expired;
}

bool budget_charge(struct budget *budget, uint64_t now_ns) {
    uint32_t used = budget_used(budget, now_ns);
    if (used >= budget->limit)
        return false;

    budget->oldest = ring_index(budget, budget->count - used);
    budget->charges_ns[ring_index(budget, used)] = now_ns;
    budget->count = used + 1;
    return true;
}

void budget_inherit(struct budget *budget, const struct budget *former) {
    budget->oldest = 0;
    budget->count = (uint32_t)min_u64(former->count, budget->limit);
    for (uint32_t i = 0; i < budget->count; i++)
        budget->charges_ns[i] =
            former->charges_ns[ring_index(former, former->count - budget->count + i)];
}

void budget_reset(struct budget *budget) {
    budget->oldest = 0;
    budget->count = 0;
}
