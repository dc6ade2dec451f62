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

static bool policy_restarts(enum restart_policy policy, bool failed) {
    return policy == RESTART_ALWAYS || (policy == RESTART_ON_FAILURE && failed);
}

static bool run_was_healthy(const struct restart *restart, uint64_t now_ns) {
    uint64_t healthy_ns = min_u64(restart->config.window_ns, restart->config.backoff_max_ns);

    return now_ns >= clock_add(restart->started_ns, healthy_ns);
}

struct restart_decision restart_decide(struct restart *restart, bool failed, uint64_t now_ns) {
    if (run_was_healthy(restart, now_ns))
        restart->streak = 0;
    restart->started_ns = CLUSTER_FOREVER;

    if (!policy_restarts(restart->config.policy, failed))
        return (struct restart_decision){RESTART_VERDICT_LEAVE};

    if (restart->exhausted || !budget_charge(&restart->budget, now_ns)) {
        restart->exhausted = true;
        return (struct restart_decision){RESTART_VERDICT_EXHAUSTED};
    }

    uint64_t delay_ns = restart_backoff_ns(&restart->config, restart->streak);
    if (restart->streak < UINT32_MAX)
        restart->streak++;
    return (struct restart_decision){RESTART_VERDICT_RESTART, delay_ns};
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
