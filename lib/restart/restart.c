/* Policy, backoff and budget, put together into one decision. */
#include "restart/restart.h"

#include "base/clock.h"
#include "base/macros.h"

int restart_init(struct restart *restart, const struct restart_config *config) {
    struct budget budget;

    int r = budget_init(&budget, config->max_restarts, config->window_ns);
    if (r < 0)
        return r;

    *restart = (struct restart){.config = *config, .budget = budget, .started_ns = CLUSTER_FOREVER};
    return 0;
}

void restart_deinit(struct restart *restart) {
    budget_deinit(&restart->budget);
}

void restart_started(struct restart *restart, uint64_t now_ns) {
    restart->started_ns = now_ns;
}

static bool policy_restarts(const struct restart_config *config, enum restart_end end) {
    if (config->policy == RESTART_NEVER)
        return false;
    if (end == RESTART_END_VIOLATION)
        return config->pledge_violations;
    return end != RESTART_END_NORMAL || config->policy == RESTART_ALWAYS;
}

static bool run_was_healthy(const struct restart *restart, uint64_t now_ns) {
    uint64_t healthy_ns = min_u64(restart->config.window_ns, restart->config.backoff_max_ns);

    return now_ns >= clock_add(restart->started_ns, healthy_ns);
}

/* Charges both budgets or neither. Its own comes first, since that failure is the smaller one. */
static enum restart_verdict charge(struct restart *restart, uint64_t now_ns) {
    restart->exhausted |= budget_used(&restart->budget, now_ns) >= restart->budget.limit;
    if (restart->exhausted)
        return RESTART_VERDICT_EXHAUSTED;
    if (restart->shared && !budget_charge(restart->shared, now_ns))
        return RESTART_VERDICT_GROUP_EXHAUSTED;

    budget_charge(&restart->budget, now_ns);
    return RESTART_VERDICT_RESTART;
}

struct restart_decision restart_decide(struct restart *restart, enum restart_end end,
                                       uint64_t now_ns) {
    if (run_was_healthy(restart, now_ns))
        restart->streak = 0;
    if (restart->streak == 0)
        restart->streak_began_ns = now_ns;
    restart->started_ns = CLUSTER_FOREVER;

    if (!policy_restarts(&restart->config, end))
        return (struct restart_decision){RESTART_VERDICT_LEAVE};
    if (end == RESTART_END_DEADLY)
        return (struct restart_decision){RESTART_VERDICT_QUARANTINE};

    enum restart_verdict verdict = charge(restart, now_ns);
    if (verdict != RESTART_VERDICT_RESTART)
        return (struct restart_decision){verdict};

    uint64_t delay_ns = restart_backoff_ns(&restart->config, restart->streak);
    if (restart->streak < UINT32_MAX)
        restart->streak++;
    return (struct restart_decision){RESTART_VERDICT_RESTART, delay_ns};
}

bool quarantine_applies(const struct quarantine_config *config, const struct tombstones *index,
                        const struct pattern *pattern, uint64_t now_ns) {
    return config->threshold > 0 &&
           tombstones_count(index, pattern, config->window_ns, now_ns) >= config->threshold;
}

void restart_reset(struct restart *restart) {
    budget_reset(&restart->budget);
    restart->streak = 0;
    restart->exhausted = false;
}

uint64_t restart_backoff_ns(const struct restart_config *config, uint32_t streak) {
    if (config->backoff_base_ns == 0)
        return 0;
    if (streak >= 64 || config->backoff_base_ns > config->backoff_max_ns >> streak)
        return config->backoff_max_ns;
    return config->backoff_base_ns << streak;
}

bool restart_is_endless(const struct restart_config *config) {
    uint64_t elapsed_ns = 0;

    if (config->policy == RESTART_NEVER)
        return false;

    /* Delays only grow, so the first restarts are the closest together. */
    for (uint32_t i = 0; i < config->max_restarts; i++) {
        elapsed_ns = clock_add(elapsed_ns, restart_backoff_ns(config, i));
        if (elapsed_ns >= config->window_ns)
            return true;
    }
    return false;
}

uint64_t restart_most_within(const struct restart_config *config, uint64_t span_ns,
                             uint64_t limit) {
    if (config->policy == RESTART_NEVER || span_ns == 0)
        return 0;

    /* Its budget refills once in each window, and no two restarts are closer than the base. */
    uint64_t windows = min_u64((span_ns - 1) / config->window_ns + 1, UINT32_MAX);
    uint64_t most = min_u64(windows * config->max_restarts, limit);
    if (config->backoff_base_ns > 0)
        most = min_u64(most, (span_ns - 1) / config->backoff_base_ns + 1);
    return most;
}
