/*
 * Decides whether something that ended starts again, and how soon. There are three separate
 * questions: the policy says whether, the backoff says when, and the budget says when to give up.
 * Nothing here reads a clock or starts anything, so processes and actors can share it.
 */
#pragma once

#include <cluster/common.h>

#include "restart/budget.h"
#include "restart/tombstone.h"

enum restart_policy {
    RESTART_NEVER,
    RESTART_ON_FAILURE,
    RESTART_ALWAYS,
};

struct restart_config {
    enum restart_policy policy;
    uint32_t max_restarts; /* within any `window_ns` */
    uint64_t window_ns;
    uint64_t backoff_base_ns; /* the first delay, which doubles each time */
    uint64_t backoff_max_ns;  /* equal to the base for a flat delay */
    bool pledge_violations;   /* whether the policy applies to those too */
};

/* Gives up on the failure that is the `threshold`th of its pattern within `window_ns`. */
struct quarantine_config {
    uint32_t threshold; /* at most TOMBSTONES_MAX; 0 for no quarantine */
    uint64_t window_ns;
};

enum restart_end {
    RESTART_END_NORMAL,
    RESTART_END_FAILURE,
    RESTART_END_VIOLATION, /* it tried what it had pledged not to do */
    RESTART_END_DEADLY,    /* a failure for which quarantine_applies() */
};

#define RESTART_CONFIG_DEFAULT                                                          \
    {                                                                                   \
        .policy = RESTART_ON_FAILURE, .max_restarts = 5, .window_ns = 60 * CLUSTER_SEC, \
        .backoff_base_ns = 100 * CLUSTER_MSEC, .backoff_max_ns = 30 * CLUSTER_SEC,      \
    }

enum restart_verdict {
    RESTART_VERDICT_RESTART,         /* start it again after `delay_ns` */
    RESTART_VERDICT_LEAVE,           /* the policy does not restart after such an end */
    RESTART_VERDICT_EXHAUSTED,       /* the budget is spent, and stays so until restart_reset() */
    RESTART_VERDICT_GROUP_EXHAUSTED, /* the budget that it shares is spent */
    RESTART_VERDICT_QUARANTINE,
};

struct restart_decision {
    enum restart_verdict verdict;
    uint64_t delay_ns;
};

/* The history of one supervised thing. */
struct restart {
    struct restart_config config;
    struct budget budget;
    struct budget *shared;    /* charged as well, for a whole group; or NULL */
    uint64_t started_ns;      /* CLUSTER_FOREVER while it does not run */
    uint32_t streak;          /* restarts since the last healthy run */
    uint64_t streak_began_ns; /* the first end since then */
    bool exhausted;
};

int restart_init(struct restart *restart, const struct restart_config *config);
void restart_deinit(struct restart *restart);

/* Notes the beginning of a run. A start that failed outright needs no such call. */
void restart_started(struct restart *restart, uint64_t now_ns);

/*
 * Notes an end that nobody asked for, and charges the budgets if the verdict is to restart. A run
 * was healthy if it lasted for the window or the longest backoff, whichever is shorter. The delay
 * then starts again from its base.
 */
struct restart_decision restart_decide(struct restart *restart, enum restart_end end,
                                       uint64_t now_ns);

/* Whether a failure, which is in the index already, has repeated too often. */
bool quarantine_applies(const struct quarantine_config *config, const struct tombstones *index,
                        const struct pattern *pattern, uint64_t now_ns);

/* Forgets the history, for an operator who has mended the cause. */
void restart_reset(struct restart *restart);

/* The delay before a restart that follows `streak` others. */
uint64_t restart_backoff_ns(const struct restart_config *config, uint32_t streak);

/* Whether something that always fails at once is restarted without end, its delays being so long
 * that the window never fills. */
bool restart_is_endless(const struct restart_config *config);

/*
 * The most restarts that it can be given within any `span_ns`, or `limit` if that is less. It errs
 * upward: a group whose sum stays within its budget can never spend that.
 */
uint64_t restart_most_within(const struct restart_config *config, uint64_t span_ns, uint64_t limit);
