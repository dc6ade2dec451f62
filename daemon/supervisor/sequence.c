#include "supervisor/sequence.h"

#include "registry/gate.h"
#include "supervisor/memory.h"

static struct post *post_at(const struct crew *crew, size_t position) {
    return crew->cluster->roles[crew->cluster->manifest->order[position]]->supervision;
}

static struct post *post_before(const struct post *post, size_t i) {
    return post->crew->cluster->roles[post->role->spec->after.items[i].index]->supervision;
}

/* `after` is an order, not a need: a role that is at rest holds nobody back. */
static bool is_coming(const struct post *post) {
    post_for_each_unit (unit, post)
        if (unit_is_coming(unit))
            return true;
    return !post->recipe && !post->role->has_joined;
}

const struct post *sequence_obstacle(const struct post *post) {
    const struct manifest_roles *after = &post->role->spec->after;

    for (size_t i = 0; i < after->count; i++)
        if (is_coming(post_before(post, i)))
            return post_before(post, i);
    return NULL;
}

static bool sweep_is_under_way(const struct crew *crew) {
    crew_for_any_unit (unit, crew)
        if (unit->swept && (unit_is_leaving(unit) || unit->state == UNIT_BACKOFF))
            return true;
    return false;
}

/*
 * The boot gate limits the wait for a required role. An optional one could be restarted for ever,
 * so once it has failed, the time of those that wait for it begins to run.
 */
static void limit_wait(struct post *post, const struct post *obstacle) {
    if (post->role->gate_deadline_ns != CLUSTER_FOREVER || !gate_awaits(post->role))
        return;

    for (; obstacle && !obstacle->role->required; obstacle = sequence_obstacle(obstacle)) {
        if (obstacle->tombstones.n_added > 0) {
            gate_start_clock(post->role);
            gate_review(post->role->cluster);
        }
    }
}

void sequence_start(struct crew *crew) {
    bool sweeping = sweep_is_under_way(crew);

    for (size_t position = 0; position < crew->cluster->manifest->n_members; position++) {
        struct post *post = post_at(crew, position);
        const struct post *obstacle = sequence_obstacle(post);

        post_for_each_unit (unit, post) {
            if (unit->state != UNIT_WAITING)
                continue;

            if (!role_is_open(post->role))
                unit_dispatch(unit, UNIT_DISMISS);
            else if (obstacle)
                limit_wait(post, obstacle);
            else if (!unit->swept || !sweeping)
                unit_dispatch(unit, UNIT_MAY_START);
        }
    }
}

static uint32_t rank_of_former(const struct unit *unit) {
    return role_is_former(unit->post->role) ? unit->post->role->remains.rank : 0;
}

/* The manifest no longer has them, so they go by what is left of the order that they had. */
static void stop_former(struct crew *crew) {
    uint32_t highest = 0;

    crew_for_any_unit (unit, crew)
        if (unit_is_leaving(unit))
            highest = (uint32_t)max_u64(highest, rank_of_former(unit));
    crew_for_any_unit (unit, crew)
        if (seat_is_former(unit->run.seat) && rank_of_former(unit) == highest)
            unit_dispatch(unit, UNIT_MAY_STOP);
}

/* Under a strategy that ties members together, their whole order counts, and not only `after`. */
void sequence_stop(struct crew *crew) {
    bool one_by_one = crew->cluster->manifest->strategy != STRATEGY_ONE_FOR_ONE;
    bool any_leaving = false;

    stop_former(crew);
    crew_for_each_post (post, crew)
        post->held_up = false;

    for (size_t position = crew->cluster->manifest->n_members; position-- > 0;) {
        struct post *post = post_at(crew, position);
        const struct manifest_roles *after = &post->role->spec->after;
        bool leaving = false;

        if (!post->held_up && !(one_by_one && any_leaving))
            post_dispatch(post, UNIT_MAY_STOP);

        post_for_each_unit (unit, post)
            leaving |= unit_is_leaving(unit);
        for (size_t i = 0; i < after->count; i++)
            post_before(post, i)->held_up |= leaving || post->held_up;
        any_leaving |= leaving;
    }
}

/* What is at rest stays so, and a policy of never means that here too. */
static void take_along(struct unit *unit) {
    bool has_process = run_has_process(&unit->run);

    if (unit->state != UNIT_RUNNING && !unit_is_coming(unit))
        return;

    unit->swept = true;
    unit_note(unit);
    if (unit_is_leaving(unit))
        return;

    unit->is_restart |= has_process;
    unit_dispatch(unit, has_process && unit->restart.config.policy == RESTART_NEVER ? UNIT_DISMISS
                                                                                    : UNIT_RESTART);
}

/* Instances count in the order of their seats. */
static size_t rank(size_t position, const struct unit *unit) {
    return position * MANIFEST_INSTANCES_MAX + unit->run.seat->index;
}

void sequence_sweep(struct unit *ended) {
    struct crew *crew = ended->post->crew;
    enum strategy strategy = crew->cluster->manifest->strategy;
    size_t own = 0;

    if (strategy == STRATEGY_ONE_FOR_ONE)
        return;

    while (post_at(crew, own) != ended->post)
        own++;

    ended->swept = true;
    for (size_t position = 0; position < crew->cluster->manifest->n_members; position++)
        post_for_each_unit (unit, post_at(crew, position))
            if (strategy_sweeps(strategy, rank(own, ended), rank(position, unit)))
                take_along(unit);
}
