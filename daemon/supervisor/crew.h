/*
 * The units of one cluster. After any change among them it reviews how things stand, not what
 * happened, so commands and deaths can come in any order and any number.
 *
 * A crew outlives its cluster's listing until its last process is gone, and the next generation's
 * waits for that, so the two never compete for a port or a file.
 */
#pragma once

#include "supervisor/supervisor.h"
#include "supervisor/unit.h"

/* What the supervisor keeps for a role. */
struct post {
    struct crew *crew;
    struct role *role;
    struct entry entry;
    struct recipe *recipe; /* NULL for a role that joins from outside, which has no units */

    struct tombstones tombstones;
    bool was_ready;  /* at some time in this generation */
    bool was_lost;   /* at the latest review */
    bool promoted;   /* of a fallback: it stands in for another role */
    bool is_awaited; /* a change of manifest has started it, and it has yet to come up or fail */

    /* Worked out anew in each review. */
    const struct post *stands_in_for;
    bool held_up; /* a role that is after it has yet to stop */
};

struct crew {
    struct supervisor *supervisor;
    struct list node;
    struct cluster *cluster;
    struct entry entry;

    struct budget budget; /* all zeros if the cluster has none */

    struct alarm review;
    struct list waiters; /* woken after each review */

    struct alarm boot; /* the timeout of `degraded_boot` */
    uint64_t boot_ends_ns;

    bool held; /* it would have begun, but for an earlier generation's processes */
    bool retired;
};

#define supervised_for_each(type, each, array, count) \
    pointers_for_each (each##_owner, array, count)    \
        for (__typeof__(type) *(each) = each##_owner->supervision; (each); (each) = NULL)

/* These two pass over former roles and seats; see registry/layout.h. `break` leaves neither. */
#define crew_for_each_post(each, crew)                              \
    supervised_for_each (struct post, each, (crew)->cluster->roles, \
                         (crew)->cluster->manifest->n_members)
#define post_for_each_unit(each, post) \
    supervised_for_each (struct unit, each, (post)->role->seats, (post)->role->spec->instances)

#define crew_for_any_unit(each, crew)                   \
    cluster_for_any_role (each##_role, (crew)->cluster) \
        supervised_for_each (struct unit, each, each##_role->seats, each##_role->n_seats)

typedef int recipe_maker(struct machine *machine, const struct role *role, struct recipe **ret);

int crew_new(struct supervisor *supervisor, struct cluster *cluster, recipe_maker *make_recipe);

/* Gives the role a post, and each of its seats a unit, where there is none. They are idle. */
int crew_staff(struct crew *crew, struct role *role);
void post_free(struct post *post);

void crew_free(struct crew *crew);

void crew_start(struct crew *crew);
void crew_carry_on(struct crew *crew); /* in its place, for one that was restored */
void crew_retire(struct crew *crew);
void crew_review(struct crew *crew);
void crew_review_soon(struct crew *crew);
bool crew_has_processes(const struct crew *crew);

struct post *crew_post(const struct crew *crew, const struct manifest_member *spec);
void post_dispatch(struct post *post, enum unit_event event);

/* Whether it is a fallback that nobody needs. */
static inline bool post_is_dormant(const struct post *post) {
    return post->role->spec->is_fallback && !post->promoted;
}
