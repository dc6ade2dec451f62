#include "registry/gate.h"

#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "registry/grant.h"
#include "registry/member.h"
#include "registry/revoke.h"

/* Whether any of its seats is filled or may yet be. */
static bool role_has_prospects(const struct role *role) {
    role_for_each_seat (seat, role)
        if (!role->revoked && (seat->member || !seat->abandoned))
            return true;
    return false;
}

bool gate_awaits(const struct role *role) {
    if (role->cluster->state != CLUSTER_FORMING || !role->required)
        return false;

    role_for_each_seat (seat, role)
        if (seat_joined_member(seat))
            return false;

    /* A program that joined, did its work and is not restarted has played its part. */
    return role->revoked || !role->has_joined || role_has_prospects(role);
}

/* Returns how many there are, which may be more than fit. */
static size_t name_awaited(const struct cluster *cluster, char *names, size_t capacity) {
    size_t count = 0;

    names[0] = '\0';
    cluster_for_each_role (role, cluster) {
        size_t used = strlen(names);

        if (gate_awaits(role))
            snprintf(names + used, capacity - used, "%s%s", count++ > 0 ? ", " : "",
                     role->spec->role);
    }
    return count;
}

static void time_out(struct cluster *cluster) {
    char names[ERROR_TEXT_MAX / 2];
    size_t count = name_awaited(cluster, names, sizeof(names));

    revoke_on_our_own(cluster,
                      "the boot gate timed out waiting for %s; see why %s not join, or raise "
                      "`ready_timeout`",
                      names, count == 1 ? "it did" : "they did");
}

static void on_review(struct alarm *alarm) {
    struct cluster *cluster = container_of(alarm, struct cluster, review);
    uint64_t deadline_ns = CLUSTER_FOREVER;
    uint64_t now = clock_now_ns();
    bool prospects = false;

    cluster_for_each_role (role, cluster) {
        prospects |= role_has_prospects(role);
        if (!gate_awaits(role))
            continue;

        if (role->gate_deadline_ns <= now && role->spec->exec && !role->revoked &&
            cluster->registry->supervision->overdue(role))
            role->gate_deadline_ns = CLUSTER_FOREVER;

        deadline_ns = min_u64(deadline_ns, role->gate_deadline_ns);
        if (!role->revoked && !role_has_prospects(role))
            revoke_on_our_own(cluster,
                              "%s ended without having joined; a member with a channel must call "
                              "cluster_member_join() or cluster_loop_attach()",
                              role->spec->role);
    }

    if (!prospects)
        revoke_on_our_own(cluster, "no member is left or awaited");
    else if (deadline_ns <= now)
        time_out(cluster);
    else if (deadline_ns != CLUSTER_FOREVER)
        alarm_set(alarm, deadline_ns);
}

static void grant_all(struct cluster *cluster) {
    cluster_for_each_route (route, cluster)
        grant_route(route);
}

static void on_regrant(struct alarm *alarm) {
    struct cluster *cluster = container_of(alarm, struct cluster, regrant);

    cluster->owes_grants = false;
    grant_all(cluster);
}

static void open_gate(struct cluster *cluster) {
    cluster_set_state(cluster, CLUSTER_ACTIVE);
    cluster_emit(cluster, EVENT_ACTIVE, json_object());
    grant_all(cluster);
    waiters_wake(&cluster->waiters, cluster);
}

void gate_review(struct cluster *cluster) {
    if (!cluster_is_live(cluster) || cluster->is_amending)
        return;

    alarm_set_soon(&cluster->review);
    cluster_for_each_role (role, cluster)
        if (gate_awaits(role))
            return;
    if (cluster->state == CLUSTER_FORMING)
        open_gate(cluster);
}

void gate_init(struct cluster *cluster) {
    alarm_init(&cluster->review, cluster->registry->reactor, on_review);
    alarm_init(&cluster->regrant, cluster->registry->reactor, on_regrant);
}

void gate_start_clock(struct role *role) {
    if (role->gate_deadline_ns == CLUSTER_FOREVER)
        role->gate_deadline_ns = clock_deadline(role->spec->ready_timeout_ns);
}

void seat_set_abandoned(struct seat *seat, bool abandoned) {
    if (seat->abandoned == abandoned)
        return;

    seat->abandoned = abandoned;
    gate_review(seat->role->cluster);
}
