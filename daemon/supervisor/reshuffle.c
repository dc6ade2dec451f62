#include "supervisor/reshuffle.h"

#include "base/clock.h"
#include "registry/notes.h"
#include "supervisor/memory.h"
#include "supervisor/sequence.h"
#include "supervisor/verdict.h"

static int prepare_role(struct reshuffle *reshuffle, size_t index) {
    const struct charter *charter = reshuffle->amendment->charter;
    const struct manifest_member *spec = &charter->manifest->members[index];
    const struct restart_config *config = &spec->restart.config;
    struct crew *crew = reshuffle->crew;

    int r = crew_staff(crew, reshuffle->amendment->cast[index].role);
    if (r < 0 || !spec->exec)
        return r;

    /* Even an unchanged role's: where its sandbox's paths lead depends on the other roles. */
    r = recipe_draft(crew->supervisor->machine, crew->cluster->registry, charter, spec,
                     &reshuffle->recipes[index]);
    for (uint32_t i = 0; r >= 0 && i < spec->instances; i++)
        r = budget_init(&reshuffle->budgets[reshuffle->n_budgets++], config->max_restarts,
                        config->window_ns);
    return r;
}

int reshuffle_prepare(struct reshuffle *reshuffle, const struct amendment *amendment) {
    const struct manifest *next = amendment->charter->manifest;
    size_t n_seats = 0;
    int r = 0;

    for (size_t i = 0; i < next->n_members; i++)
        n_seats += next->members[i].instances;

    *reshuffle = (struct reshuffle){
        .crew = amendment->cluster->supervision,
        .amendment = amendment,
        .n_members = next->n_members,
        .recipes = calloc(next->n_members + 1, sizeof(struct recipe *)),
        .budgets = calloc(n_seats + 1, sizeof(struct budget)),
        .has_new_boot = manifest_diff_has_key(amendment->diff->keys, "degraded_boot"),
    };
    if (!reshuffle->recipes || !reshuffle->budgets)
        return error_no_memory();

    for (size_t i = 0; r >= 0 && i < next->n_members; i++)
        r = prepare_role(reshuffle, i);
    return r < 0 ? r
                 : budget_init(&reshuffle->budgets[reshuffle->n_budgets++],
                               next->restart.max_restarts, next->restart.window_ns);
}

void reshuffle_deinit(struct reshuffle *reshuffle) {
    for (size_t i = 0; reshuffle->recipes && i < reshuffle->n_members; i++)
        recipe_free(reshuffle->recipes[i]);
    while (reshuffle->n_budgets > 0)
        budget_deinit(&reshuffle->budgets[--reshuffle->n_budgets]);
    free(reshuffle->recipes);
    free(reshuffle->budgets);
}

/* `fresh` gets the old one, to be freed. */
static void exchange(struct budget *budget, struct budget *fresh) {
    struct budget former = *budget;

    budget_inherit(fresh, &former);
    *budget = *fresh;
    *fresh = former;
}

static void adjust(struct unit *unit, struct budget *fresh) {
    const struct restart_config *config = &unit->post->role->spec->restart.config;
    struct budget *shared = &unit->post->crew->budget;

    exchange(&unit->restart.budget, fresh);
    unit->restart.config = *config;
    unit->restart.shared = shared->window_ns > 0 ? shared : NULL;

    if (unit->state == UNIT_BACKOFF)
        alarm_set(&unit->alarm,
                  min_u64(unit->alarm.deadline_ns, clock_deadline(config->backoff_max_ns)));
}

static void see_out(struct unit *unit, enum unit_event event) {
    if (unit->run.member)
        unit->run.member->is_outgoing = true;
    unit->is_restart = false;
    unit_dispatch(unit, event);
}

static bool is_stopped(const struct unit *unit) {
    return (unit_is_leaving(unit) ? unit->afterwards : unit->state) == UNIT_STOPPED;
}

/*
 * A unit without a process is swept, so it starts once those are gone that it may be replacing:
 * what was removed, or its own fallback.
 */
static void start_afresh(struct unit *unit) {
    struct post *post = unit->post;

    restart_reset(&unit->restart);
    unit_dispatch(unit, UNIT_RESET);
    if (post_is_dormant(post) || is_stopped(unit))
        return;

    see_out(unit, UNIT_RESTART);
    unit->swept = !run_has_process(&unit->run);
    post->is_awaited = true;
    if (unit->swept)
        post->role->gate_deadline_ns = CLUSTER_FOREVER;
}

static bool needs_start(const struct unit *unit, const struct casting *casting) {
    if (casting->change >= CHANGE_RESTART || unit->run.seat->index >= casting->n_staying)
        return true;
    if ((casting->change == CHANGE_ADJUST || casting->loses_stand_in) && unit_has_failed(unit))
        return true;
    return casting->was_fallback && !unit->post->role->spec->is_fallback && !unit->post->promoted;
}

static void switch_post(struct post *post, const struct casting *casting, struct budget **fresh) {
    if (casting->change >= CHANGE_RESTART)
        tombstones_clear(&post->tombstones);
    if (casting->change == CHANGE_ADD)
        post->was_ready = post->was_lost = post->promoted = false;

    post_for_each_unit (unit, post) {
        adjust(unit, (*fresh)++);
        if (needs_start(unit, casting))
            start_afresh(unit);
    }
}

void reshuffle_switch(struct reshuffle *reshuffle) {
    struct budget *fresh = reshuffle->budgets;
    struct crew *crew = reshuffle->crew;

    exchange(&crew->budget, &reshuffle->budgets[reshuffle->n_budgets - 1]);
    cluster_for_any_role (role, crew->cluster) {
        struct post *post = role->supervision;

        if (!post || !post->recipe)
            continue;

        if (role_is_former(role)) {
            recipe_shelve(post->recipe, role->spec);
            continue;
        }
        recipe_replace(post->recipe, TAKE(reshuffle->recipes[role->index]));
        switch_post(post, &reshuffle->amendment->cast[role->index], &fresh);
    }

    crew_for_any_unit (unit, crew) {
        if (seat_is_former(unit->run.seat)) {
            see_out(unit, UNIT_DISMISS);
            unit->swept = unit_is_leaving(unit);
        }
    }
}

void reshuffle_carry_out(struct reshuffle *reshuffle) {
    struct crew *crew = reshuffle->crew;

    crew_for_each_post (post, crew)
        post_for_each_unit (unit, post)
            if (unit->state == UNIT_STARTING || unit->state == UNIT_RUNNING)
                run_catch_up(&unit->run);

    if (reshuffle->has_new_boot) {
        alarm_cancel(&crew->boot);
        crew_carry_on(crew);
    } else {
        crew_review(crew);
    }
}

/* Nobody can say when a member will join from outside, or a later failure end. */
static bool is_held_up(const struct post *post) {
    while ((post = sequence_obstacle(post))) {
        if (!post->recipe)
            return true;
        post_for_each_unit (unit, post)
            if (unit->state == UNIT_BACKOFF)
                return true;
    }
    return false;
}

static int check_unit(const struct unit *unit) {
    const struct role *role = unit->post->role;
    char text[ERROR_TEXT_MAX];

    if (role->required && unit_has_failed(unit))
        return error_set(-ENOTRECOVERABLE, "%s", verdict_explain(unit, text));
    if (unit->state == UNIT_BACKOFF && unit->run.ending.failed)
        return role->required
                   ? error_set(-EAGAIN,
                               "%s %s, and will be tried again; see `clusterctl status %s`",
                               role->spec->role, unit->run.ending.text, role->cluster->name)
                   : 0;
    if (unit->state == UNIT_WAITING)
        return !is_held_up(unit->post);
    return unit_is_leaving(unit) || (unit_is_coming(unit) && unit->state != UNIT_BACKOFF);
}

static int check_post(const struct post *post) {
    int busy = 0;

    post_for_each_unit (unit, post) {
        int r = check_unit(unit);
        if (r < 0)
            return r;
        busy |= r;
    }
    return busy;
}

int reshuffle_progress(const struct cluster *cluster) {
    const struct crew *crew = cluster->supervision;
    bool busy = false;

    /* That may yet promote a fallback. */
    if (!list_empty(&crew->review.node))
        return 1;

    crew_for_each_post (post, crew) {
        int r = post->is_awaited ? check_post(post) : 0;

        post->is_awaited = r > 0;
        if (r < 0)
            return r;
        busy |= r > 0;
    }
    crew_for_any_unit (unit, crew)
        busy |=
            unit_is_leaving(unit) && (unit->run.member->is_outgoing || post_is_dormant(unit->post));
    return busy;
}

void crew_strike(struct crew *crew) {
    journal_strike(&crew->entry);
    cluster_for_any_role (role, crew->cluster)
        if (role->supervision)
            journal_strike(&((struct post *)role->supervision)->entry);
    crew_for_any_unit (unit, crew) {
        journal_strike(&unit->entry);
        journal_strike(&unit->standby.entry);
    }
}

void crew_note_all(struct crew *crew) {
    crew_note(crew);
    cluster_for_any_role (role, crew->cluster)
        if (role->supervision)
            post_note(role->supervision);
    crew_for_any_unit (unit, crew) {
        unit_note(unit);
        standby_note(unit);
    }
}

static bool has_process(const struct role *role) {
    role_for_any_seat (seat, role) {
        const struct unit *unit = seat->supervision;

        if (seat->member ||
            (unit && (run_has_process(&unit->run) || unit->standby.process.pid != 0)))
            return true;
    }
    return false;
}

void crew_tidy(struct crew *crew) {
    cluster_for_any_role (role, crew->cluster) {
        struct post *post = role->supervision;

        if (!post || !role_is_former(role) || has_process(role))
            continue;

        if (post->recipe && !cluster_find_role(crew->cluster, role->spec->role))
            output_forget(&crew->supervisor->machine->output, post->recipe->label);
        post_free(post);
    }
}
