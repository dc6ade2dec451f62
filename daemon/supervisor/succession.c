#include "supervisor/succession.h"

#include "base/clock.h"
#include "loop/log.h"
#include "registry/revoke.h"
#include "supervisor/memory.h"
#include "supervisor/verdict.h"

/* A role is lost when one of its units has failed and no other can fill in. Returns that one. */
static const struct unit *find_loss(const struct post *post) {
    const struct unit *failed = NULL;

    /* A revoke empties the other seats, but is no failure. */
    if (post->role->revoked && !post->was_lost)
        return NULL;

    post_for_each_unit (unit, post) {
        if (!unit_is_over(unit))
            return NULL;
        if (unit_has_failed(unit))
            failed = unit;
    }
    return failed;
}

/* A crash loop that began during the boot is a failed boot, however long its budget lasts. */
static bool failed_at_boot(const struct post *post) {
    const struct unit *failed = find_loss(post);

    if (!failed || failed->failure == FAILURE_BOOT || !post->was_ready)
        return true;
    return failed->restart.streak_began_ns < post->crew->boot_ends_ns;
}

struct post *succession_heir(const struct post *post) {
    const struct manifest_degraded_boot *degraded = &post->crew->cluster->manifest->degraded_boot;
    const struct manifest_member *spec = post->role->spec->restart.fallback;

    if (degraded->trigger == post->role->spec && failed_at_boot(post))
        spec = degraded->fallback;
    if (!spec)
        return NULL;

    struct post *heir = crew_post(post->crew, spec);
    return heir->promoted || !heir->role->revoked ? heir : NULL;
}

static void revoke_for(const struct unit *failed) {
    char text[ERROR_TEXT_MAX];

    revoke_on_our_own(failed->post->role->cluster, "%s", verdict_explain(failed, text));
}

/* Whoever does the role's work in the end is as much required as the role is. */
static void follow_line(struct post *post) {
    bool required = post->role->spec->required;
    const struct unit *failed;

    for (struct post *heir; (failed = find_loss(post)) && (heir = succession_heir(post));) {
        heir->stands_in_for = post;
        post = heir;
    }

    post->role->required |= required;
    if (failed && required)
        revoke_for(failed);
}

static void promote(struct post *post) {
    struct cluster *cluster = post->role->cluster;
    const char *role = post->role->spec->role;
    const char *replaced = post->stands_in_for->role->spec->role;

    log_line("%s: %s takes over from %s", cluster->name, role, replaced);
    cluster_emit(cluster, EVENT_PROMOTION,
                 json_pack("{ss ss}", "role", role, "replaces", replaced));
    post->role->gate_deadline_ns = CLUSTER_FOREVER;
    post_dispatch(post, UNIT_START);
}

/* Swept, so that the role which comes back starts only once its fallback is gone. */
static void demote(struct post *post) {
    post_dispatch(post, UNIT_DISMISS);
    post_for_each_unit (unit, post) {
        if (unit->swept != unit_is_leaving(unit))
            unit_note(unit);
        unit->swept = unit_is_leaving(unit);
    }
}

void succession_review(struct crew *crew) {
    crew_for_each_post (post, crew) {
        bool is_lost = find_loss(post) != NULL;

        if (post->was_lost != is_lost)
            post_note(post);
        post->was_lost = is_lost;
        post->stands_in_for = NULL;
        post->role->required = false;
        post_for_each_unit (unit, post)
            if (unit->state == UNIT_FAILED && unit->failure == FAILURE_CLUSTER_BUDGET)
                revoke_for(unit);
    }
    crew_for_each_post (post, crew)
        if (!post->role->spec->is_fallback)
            follow_line(post);
    if (!cluster_is_live(crew->cluster))
        return;

    crew_for_each_post (post, crew) {
        bool was_promoted = post->promoted;

        post->promoted = post->stands_in_for != NULL;
        if (post->promoted != was_promoted)
            post_note(post);
        if (post->promoted && !was_promoted)
            promote(post);
        else if (post_is_dormant(post))
            demote(post);
    }
}
