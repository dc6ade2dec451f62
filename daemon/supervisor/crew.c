#include "supervisor/crew.h"

#include <string.h>

#include "base/clock.h"
#include "registry/gate.h"
#include "supervisor/memory.h"
#include "supervisor/sequence.h"
#include "supervisor/succession.h"

struct post *crew_post(const struct crew *crew, const struct manifest_member *spec) {
    return crew->cluster->roles[spec - crew->cluster->manifest->members]->supervision;
}

void post_dispatch(struct post *post, enum unit_event event) {
    post_for_each_unit (unit, post)
        unit_dispatch(unit, event);
}

bool crew_has_processes(const struct crew *crew) {
    crew_for_any_unit (unit, crew)
        if (run_has_process(&unit->run) || unit->standby.process.pid != 0)
            return true;
    return false;
}

/* Later, since the unit that brings it about is still at work. */
void crew_review_soon(struct crew *crew) {
    if (list_empty(&crew->review.node))
        alarm_set_soon(&crew->review);
}

static bool same_name(const struct crew *a, const struct crew *b) {
    return a != b && strcmp(a->cluster->name, b->cluster->name) == 0;
}

static void on_boot_timeout(struct alarm *alarm) {
    struct crew *crew = container_of(alarm, struct crew, boot);
    struct post *trigger = crew_post(crew, crew->cluster->manifest->degraded_boot.trigger);

    if (!trigger->was_ready && role_is_open(trigger->role))
        post_dispatch(trigger, UNIT_GIVE_UP);
}

static void begin_unless_held(struct crew *crew) {
    const struct manifest_degraded_boot *degraded = &crew->cluster->manifest->degraded_boot;
    struct crew *other;

    crew->held = false;
    list_for_each (other, &crew->supervisor->crews, node)
        crew->held |= same_name(crew, other) && other->retired && crew_has_processes(other);

    if (!crew->held && degraded->trigger) {
        crew->boot_ends_ns = crew->boot_ends_ns ?: clock_deadline(degraded->timeout_ns);
        alarm_set_after(&crew->boot, degraded->timeout_ns);
    }
    crew_note(crew);
    crew_review_soon(crew);
}

static void make_way(struct crew *crew) {
    struct crew *other;

    list_for_each (other, &crew->supervisor->crews, node)
        if (other->held && same_name(crew, other))
            begin_unless_held(other);
    crew_free(crew);
}

void crew_review(struct crew *crew) {
    if (cluster_is_live(crew->cluster) && !crew->retired)
        succession_review(crew);

    crew_for_each_post (post, crew)
        post_for_each_unit (unit, post)
            seat_set_abandoned(unit->run.seat, unit_is_over(unit));

    sequence_stop(crew);
    if (!crew->held && !crew->retired)
        sequence_start(crew);

    crew_for_any_unit (unit, crew)
        standby_review(unit);
    waiters_wake(&crew->waiters, crew->cluster);
}

static void on_review(struct alarm *alarm) {
    struct crew *crew = container_of(alarm, struct crew, review);

    if (!crew->retired || crew_has_processes(crew))
        crew_review(crew);
    else
        make_way(crew);
}

void crew_start(struct crew *crew) {
    crew_for_each_post (post, crew)
        if (!post_is_dormant(post))
            post_dispatch(post, UNIT_START);
    crew_carry_on(crew);
}

void crew_carry_on(struct crew *crew) {
    begin_unless_held(crew);
    crew_review(crew);
}

void crew_retire(struct crew *crew) {
    crew->retired = true;
    crew->held = false;
    alarm_cancel(&crew->boot);
    crew_review_soon(crew);
}

static int staff(struct crew *crew, struct role *role, recipe_maker *make_recipe) {
    struct post *post = role->supervision;

    if (!post) {
        post = role->supervision = malloc(sizeof(*post));
        if (!post)
            return error_no_memory();
        *post = (struct post){.crew = crew, .role = role};
    }
    if (!role->spec->exec)
        return 0;

    int r = post->recipe ? 0 : make_recipe(crew->supervisor->machine, role, &post->recipe);
    role_for_any_seat (seat, role) {
        if (r < 0 || seat->supervision)
            continue;

        struct unit *unit = malloc(sizeof(*unit));
        r = unit ? unit_init(unit, post, seat) : error_no_memory();
    }
    return r;
}

int crew_staff(struct crew *crew, struct role *role) {
    return staff(crew, role, recipe_new_bare);
}

void post_free(struct post *post) {
    if (!post)
        return;

    role_for_any_seat (seat, post->role) {
        struct unit *unit = seat->supervision;

        if (unit)
            unit_deinit(unit);
        free(unit);
    }
    journal_strike(&post->entry);
    recipe_free(post->recipe);
    post->role->supervision = NULL;
    free(post);
}

/* The cluster owns the crew from the start, so retiring it also clears up after a failure here. */
int crew_new(struct supervisor *supervisor, struct cluster *cluster, recipe_maker *make_recipe) {
    const struct manifest_budget *budget = &cluster->manifest->restart;

    struct crew *crew = malloc(sizeof(*crew));
    if (!crew)
        return error_no_memory();

    *crew = (struct crew){
        .supervisor = supervisor,
        .cluster = cluster_ref(cluster),
    };
    alarm_init(&crew->review, cluster->registry->reactor, on_review);
    alarm_init(&crew->boot, cluster->registry->reactor, on_boot_timeout);
    list_init(&crew->waiters);
    list_append(&supervisor->crews, &crew->node);
    cluster->supervision = crew;

    int r = budget_init(&crew->budget, budget->max_restarts, budget->window_ns);
    cluster_for_each_role (role, cluster)
        if (r >= 0)
            r = staff(crew, role, make_recipe);
    return r;
}

void crew_free(struct crew *crew) {
    waiters_wake(&crew->waiters, crew->cluster);
    cluster_for_any_role (role, crew->cluster)
        post_free(role->supervision);

    alarm_cancel(&crew->review);
    alarm_cancel(&crew->boot);
    journal_strike(&crew->entry);
    budget_deinit(&crew->budget);
    list_remove(&crew->node);
    crew->cluster->supervision = NULL;
    cluster_unref(crew->cluster);
    free(crew);
}
