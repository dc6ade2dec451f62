#include "api/rollout.h"

#include <stdio.h>
#include <string.h>

#include "api/amend.h"
#include "api/operations.h"
#include "api/rehearsal.h"
#include "loop/log.h"
#include "manifest/schema.h"
#include "registry/ledger.h"
#include "registry/notes.h"
#include "registry/revoke.h"
#include "state/refusal.h"
#include "supervisor/reshuffle.h"

enum phase {
    PHASE_ENDING,   /* until the cluster of that name is revoked, and its processes are gone */
    PHASE_AMENDING, /* until what it has lost is gone, and what it has gained has come up */
    PHASE_FORMING,  /* until the cluster is as far as the daemon can take it */
    PHASE_DONE,
};

struct step {
    struct rollout *rollout;
    struct list node;
    char name[MANIFEST_NAME_MAX + 1];
    enum phase phase;
    const char *outcome;
    struct charter *charter; /* to form once the name is free; or NULL */
    bool restored;           /* by a rollback, so its serial may be lower than the last */

    struct cluster *formed; /* with a reference */
    struct waiter waiter;   /* on that */
    struct waiter progress; /* on the supervisor */

    int error;
    char error_text[ERROR_TEXT_MAX];
};

static void step_fail(struct step *step, int error) {
    snprintf(step->error_text, sizeof(step->error_text), "%s", cluster_strerror(error));
    step->error = error;
    step->phase = PHASE_DONE;
    log_line("cannot serve %s as applied: %s", step->name, step->error_text);
}

static void on_formed(struct waiter *waiter, void *subject) {
    const struct cluster *cluster = subject;

    if (!cluster_is_live(cluster) && !cluster->revoke_sticks)
        step_fail(
            container_of(waiter, struct step, waiter),
            error_set(-EKEYREVOKED, "it was revoked before it became active: %s", cluster->reason));
}

static void on_progress(struct waiter *waiter, void *cluster) {
    alarm_set_soon(&container_of(waiter, struct step, progress)->rollout->review);
}

static struct step *step_new(struct rollout *rollout, const char *name, const char *outcome) {
    struct step *step = malloc(sizeof(*step));
    if (!step)
        return NULL;

    *step = (struct step){
        .rollout = rollout,
        .phase = PHASE_ENDING,
        .outcome = outcome,
        .waiter.wake = on_formed,
        .progress.wake = on_progress,
    };
    snprintf(step->name, sizeof(step->name), "%s", name);
    list_init(&step->waiter.node);
    list_init(&step->progress.node);
    list_append(&rollout->steps, &step->node);
    return step;
}

static void step_free(struct step *step) {
    list_remove(&step->node);
    list_remove(&step->waiter.node);
    list_remove(&step->progress.node);
    cluster_unref(step->formed);
    charter_free(step->charter);
    free(step);
}

static bool has_ended(const struct cluster *cluster) {
    return cluster->state == CLUSTER_REVOKED &&
           supervisor_progress(cluster, NULL, SUPERVISOR_STOP) <= 0;
}

static bool is_absent(const struct role *role) {
    return !role->has_joined && (!role->spec->exec || role->revoked);
}

/* Nobody can say when a member will join from outside, so a rollout does not wait for that. */
static bool depends_on_others(const struct cluster *cluster) {
    cluster_for_each_role (role, cluster) {
        if (role->required && is_absent(role))
            return true;
        for (size_t i = 0; i < role->spec->after.count; i++)
            if (is_absent(cluster->roles[role->spec->after.items[i].index]))
                return true;
    }
    return false;
}

static void follow(struct step *step, struct cluster *cluster) {
    step->formed = cluster_ref(cluster);
    if (cluster->state == CLUSTER_FORMING)
        list_append(&cluster->waiters, &step->waiter.node);
}

static int form(struct api *api, struct step *step) {
    struct cluster *cluster;

    int r = step->restored ? ledger_rewind(api->registry->runtime, step->charter->manifest) : 0;
    if (r >= 0)
        r = create_applied(api, TAKE(step->charter), &cluster);
    if (r >= 0)
        follow(step, cluster);
    return r;
}

static void review_amendment(struct step *step, const struct cluster *cluster) {
    int r = cluster ? reshuffle_progress(cluster) : 0;

    if (r < 0)
        step_fail(step, r);
    else if (r == 0 && (!cluster || !revoke_any_is_passing(cluster)))
        step->phase = PHASE_FORMING;
}

static void step_advance(struct api *api, struct step *step) {
    struct cluster *cluster = registry_find(api->registry, step->name);

    if (step->phase == PHASE_AMENDING)
        review_amendment(step, cluster);

    /* Somebody's `reset` or `create` has come between. */
    if (step->phase == PHASE_ENDING && cluster && cluster_is_live(cluster))
        step->phase = PHASE_FORMING;

    if (step->phase == PHASE_ENDING && (!cluster || has_ended(cluster))) {
        step->phase = PHASE_FORMING;

        int r = step->charter ? form(api, step) : 0;
        if (r < 0)
            step_fail(step, r);
        cluster = step->formed;
    }
    if (step->phase == PHASE_FORMING &&
        (!cluster || cluster->state == CLUSTER_ACTIVE || cluster->state == CLUSTER_REVOKED ||
         (cluster->state == CLUSTER_FORMING && depends_on_others(cluster))))
        step->phase = PHASE_DONE;

    list_remove(&step->progress.node);
    if (cluster && step->phase != PHASE_DONE)
        supervisor_await(cluster, &step->progress);
}

/* Returns whether all is done. */
static bool advance(struct rollout *rollout) {
    struct step *step;
    bool done = true;

    list_for_each (step, &rollout->steps, node) {
        step_advance(rollout->api, step);
        done &= step->phase == PHASE_DONE;
    }
    return done;
}

/* What a step waits for is either an event, or progress by the supervisor. */
static void on_review(struct alarm *alarm) {
    struct rollout *rollout = container_of(alarm, struct rollout, review);

    list_remove(&rollout->news.node);
    if (advance(rollout))
        waiters_wake(&rollout->waiters, rollout);
    else
        list_append(&rollout->api->registry->audit.waiters, &rollout->news.node);
}

static void on_news(struct waiter *waiter, void *audit) {
    alarm_set_soon(&container_of(waiter, struct rollout, news)->review);
}

static int amend(struct step *step, struct cluster *cluster) {
    CLEANUP(manifest_diff_deinit) struct manifest_diff diff = {0};
    const struct manifest *next = step->charter->manifest;
    bool transient = !cluster->charter->applied;

    step->outcome = "reformed";
    if (transient && !amend_can_take_over(cluster, step->charter)) {
        revoke_on_our_own(cluster, "an applied cluster takes its name");
        return 0;
    }

    /* A transient one's differs only in where its programs lie. */
    int r = manifest_diff(transient ? next : cluster->manifest, next, &diff);
    if (r < 0)
        return r;

    if (!cluster_is_live(cluster) && !manifest_diff_is_empty(&diff)) {
        cluster->charter->withdrawn = true;
        cluster_note(cluster);
        return 0;
    }

    step->outcome = transient ? "imported" : manifest_diff_is_empty(&diff) ? "kept" : "amended";
    step->phase = PHASE_AMENDING;
    follow(step, cluster);
    return amend_cluster(cluster, TAKE(step->charter), &diff);
}

static bool never_formed(const struct cluster *cluster) {
    cluster_for_each_role (role, cluster)
        if (role->required && !role->has_joined)
            return true;
    return false;
}

/* One that ran and has failed or finished is left so: `reset` is there for starting it again. */
static bool is_amendable(const struct cluster *cluster) {
    if (!cluster || cluster->charter->withdrawn)
        return false;
    if (cluster_is_live(cluster))
        return true;
    return cluster->charter->applied && (cluster->revoke_sticks || !never_formed(cluster));
}

static int plan_cluster(struct rollout *rollout, const struct resource *resource) {
    struct cluster *cluster = registry_find(rollout->api->registry, resource->name);

    struct step *step = step_new(rollout, resource->name, "started");
    if (!step)
        return error_no_memory();

    step->restored = json_is_true(json_object_get(resource->entry, "restored"));
    int r = rehearsal_charter(rollout->api, resource, &step->charter);
    if (r >= 0 && is_amendable(cluster))
        r = amend(step, cluster);
    if (r < 0)
        step_fail(step, r);
    return 0;
}

static int plan_removals(struct rollout *rollout, const struct revision *revision) {
    struct cluster *cluster;

    list_for_each (cluster, &rollout->api->registry->clusters, node) {
        if (!cluster->charter->applied ||
            revision_find(revision, RESOURCE_CLUSTER, cluster->name) ||
            (cluster->charter->withdrawn && has_ended(cluster)))
            continue;

        cluster->charter->withdrawn = true;
        cluster_note(cluster);
        revoke_on_our_own(cluster, "it is no longer applied");
        if (!step_new(rollout, cluster->name, "removed"))
            return error_no_memory();
    }
    return 0;
}

void rollout_init(struct rollout *rollout, struct api *api) {
    rollout->api = api;
    list_init(&rollout->steps);
    list_init(&rollout->waiters);
    list_init(&rollout->news.node);
    rollout->news.wake = on_news;
    alarm_init(&rollout->review, api->registry->reactor, on_review);
}

void rollout_deinit(struct rollout *rollout) {
    struct step *step;

    alarm_cancel(&rollout->review);
    list_remove(&rollout->news.node);
    list_for_each_safe (step, &rollout->steps, node)
        step_free(step);
}

int rollout_begin(struct rollout *rollout, const struct revision *revision) {
    rollout_deinit(rollout);

    int r = plan_removals(rollout, revision);
    revision_for_each (resource, revision)
        if (r >= 0 && resource->kind == RESOURCE_CLUSTER)
            r = plan_cluster(rollout, resource);

    advance(rollout);
    alarm_set_soon(&rollout->review);
    return r;
}

int rollout_check(const struct rollout *rollout) {
    struct step *step;

    list_for_each (step, &rollout->steps, node)
        if (step->error < 0)
            return refusal(CLUSTER_UNSTARTABLE, step->error, "%s: %s", step->name,
                           step->error_text);
    return 0;
}

json_t *rollout_to_json(const struct rollout *rollout) {
    json_t *steps = json_array();
    struct step *step;

    list_for_each (step, &rollout->steps, node) {
        const struct cluster *cluster = registry_find(rollout->api->registry, step->name);
        bool ended = cluster && !cluster_is_live(cluster);

        steps = json_with_item(
            steps, json_pack("{ss ss ss? so so}", "name", step->name, "outcome", step->outcome,
                             "state", cluster ? cluster_state_name(cluster->state) : NULL, "reason",
                             ended ? audit_text(cluster->reason) : json_null(), "error",
                             step->error < 0 ? audit_text(step->error_text) : json_null()));
    }
    return steps;
}
