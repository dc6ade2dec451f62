/* The supervisor's part in an amendment. Only the first step can fail, and nobody sees that one. */
#pragma once

#include "registry/amendment.h"
#include "supervisor/crew.h"

struct reshuffle {
    struct crew *crew;
    const struct amendment *amendment;
    size_t n_members;
    struct recipe **recipes; /* by the new manifest's members */
    struct budget *budgets;  /* by their seats, and then the cluster's */
    size_t n_budgets;
    bool has_new_boot;
};

/* After amendment_prepare(). reshuffle_deinit() is needed also after a failure. */
int reshuffle_prepare(struct reshuffle *reshuffle, const struct amendment *amendment);
void reshuffle_deinit(struct reshuffle *reshuffle);

/* After amendment_switch(). It settles what each unit wants, and starts and signals nothing. */
void reshuffle_switch(struct reshuffle *reshuffle);
void reshuffle_carry_out(struct reshuffle *reshuffle);

/*
 * 1 while what was removed has yet to stop or what was started to come up, and then 0. An error,
 * once, for a required role that did not come up.
 */
int reshuffle_progress(const struct cluster *cluster);

/* The journal knows posts and units by their places. These go around a change of those. */
void crew_strike(struct crew *crew);
void crew_note_all(struct crew *crew);

/* Frees the posts of former roles that have no process left. */
void crew_tidy(struct crew *crew);
