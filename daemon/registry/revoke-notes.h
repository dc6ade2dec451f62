/* A revoke that is under way, and how the next daemon comes to finish it. */
#pragma once

#include "registry/revoke.h"

struct named {
    struct member *member;
    bool unheard; /* it has a channel, but has not attached: its silence is no release */
    bool former;
    bool killed;
};

struct revoke {
    struct revoke_target target;
    struct list node;
    uint64_t id;
    struct entry entry;
    char reason[ERROR_TEXT_MAX];
    json_t *by;
    struct list waiters;

    struct alarm review;
    uint64_t deadline_ns;
    bool caught_up;
    bool quiesced;

    size_t n_named;
    uint64_t *words; /* room to write `named` in the journal's form */
    struct named named[];
};

/* In revoke.c. It names nobody yet, and has room for every member. NULL when out of memory. */
struct revoke *revoke_new(const struct revoke_target *target, const char *reason);

void revoke_free(struct revoke *revoke);

/* In revoke.c. Closes its target and starts its clock. Whatever is closed already stays so. */
void revoke_carry_out(struct revoke *revoke);

/* In revoke-outcome.c. Channels that are not yet proven will each get an event of their own. */
json_t *revoke_make_outcome(const struct revoke *revoke);

void revoke_note(struct revoke *revoke);

/* Makes it again from a FACT_REVOKE, once the cluster has its members. */
int revoke_restore(struct cluster *cluster, const struct fact *fact);
