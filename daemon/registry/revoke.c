#include "registry/revoke.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "loop/log.h"
#include "registry/gate.h"
#include "registry/grant.h"
#include "registry/ledger.h"
#include "registry/notes.h"
#include "registry/revoke-notes.h"
#include "registry/revoke-scope.h"

/* Past the deadline, how long the killed get to die and the kernel to seal. Both are far quicker.
 */
#define OVERTIME_NS (5 * CLUSTER_SEC)

/* If we were held up ourselves, answers that came in time lie unread. This is for reading them. */
#define CATCH_UP_NS (50 * CLUSTER_MSEC)

static bool is_holding(const struct revoke *revoke, const struct named *named) {
    const struct member *member = named->member;

    return member->pidfd >= 0 && ((named->unheard && member->link && !member->attached) ||
                                  scope_has_end(&revoke->target, member, HOLD_GRANTED));
}

void revoke_free(struct revoke *revoke) {
    journal_strike(&revoke->entry);
    for (size_t i = 0; i < revoke->n_named; i++)
        member_unref(revoke->named[i].member);
    alarm_cancel(&revoke->review);
    list_remove(&revoke->node);
    json_decref(revoke->by);
    free(revoke->words);
    free(revoke);
}

static void record(struct revoke *revoke) {
    struct cluster *cluster = revoke->target.cluster;
    json_auto_t *outcome = revoke_make_outcome(revoke);

    cluster_emit(cluster, EVENT_REVOKE, json_incref(outcome));
    if (scope_is_whole(&revoke->target)) {
        cluster->outcome = json_incref(outcome);
        page_destroy(&cluster->page);
        cluster_set_state(cluster, CLUSTER_REVOKED);
    }
    journal_strike(&revoke->entry);
    waiters_wake(&revoke->waiters, outcome);
    revoke_free(revoke);
}

/* Kills those who are due for it. Returns whether anybody is still to be waited for. */
static bool press_named(struct revoke *revoke, bool overdue) {
    bool waiting = false;

    for (size_t i = 0; i < revoke->n_named; i++) {
        struct named *named = &revoke->named[i];

        /* One that was caught defiant has been killed by its channel, and may be gone by now. */
        named->killed |= named->member->killed;
        if (!is_holding(revoke, named))
            continue;
        if (overdue)
            named->killed = member_kill(named->member);
        waiting |= named->killed || !overdue;
    }
    return waiting;
}

static void dismiss_roles(const struct revoke_target *target) {
    cluster_for_each_role (role, target->cluster)
        if (role->spec->exec && !scope_is_passing(target) &&
            (scope_is_whole(target) || role == target->role))
            target->cluster->registry->supervision->dismissed(role);
}

/* Until the deadline any channel is worth waiting for; after it, only one that needs nobody. */
static bool awaits_proof(const struct revoke_target *target, bool overdue) {
    struct channel *channel;

    list_for_each (channel, &target->cluster->channels, node)
        if (scope_covers(target, channel) && (!overdue || channel_is_settling(channel)))
            return true;
    return false;
}

static void catch_up(struct revoke *revoke, uint64_t now) {
    if (revoke->caught_up)
        return;

    revoke->caught_up = true;
    for (size_t i = 0; i < revoke->n_named; i++)
        if (member_has_input(revoke->named[i].member))
            revoke->deadline_ns = now + CATCH_UP_NS;
}

/* Looks at how things stand, not at what happened, so any number of changes cost one review. */
static void on_review(struct alarm *alarm) {
    struct revoke *revoke = container_of(alarm, struct revoke, review);
    uint64_t now = clock_now_ns();

    if (now >= revoke->deadline_ns)
        catch_up(revoke, now);

    uint64_t last_ns = clock_add(revoke->deadline_ns, OVERTIME_NS);
    bool overdue = now >= revoke->deadline_ns;
    bool waiting = press_named(revoke, overdue);
    if (!revoke->quiesced && (overdue || !waiting)) {
        revoke->quiesced = true;
        dismiss_roles(&revoke->target);
    }

    if (now < last_ns && (waiting || awaits_proof(&revoke->target, overdue)))
        alarm_set(alarm, overdue ? last_ns : revoke->deadline_ns);
    else
        record(revoke);
}

void revoke_review(struct cluster *cluster) {
    struct revoke *revoke;

    list_for_each (revoke, &cluster->revokes, node)
        alarm_set_soon(&revoke->review);
}

struct revoke *revoke_new(const struct revoke_target *target, const char *reason) {
    struct cluster *cluster = target->cluster;
    struct member *member;
    size_t capacity = 0;

    list_for_each (member, &cluster->members, node)
        capacity++;

    struct revoke *revoke = calloc(1, sizeof(*revoke) + capacity * sizeof(struct named));
    CLEANUP(freep) uint64_t *words = calloc(capacity + 1, sizeof(*words));
    if (!revoke || !words) {
        free(revoke);
        return NULL;
    }

    revoke->words = TAKE(words);
    revoke->id = ++cluster->registry->last_id;
    revoke->target = *target;
    snprintf(revoke->reason, sizeof(revoke->reason), "%s", reason);
    list_init(&revoke->waiters);
    list_append(&cluster->revokes, &revoke->node);
    alarm_init(&revoke->review, cluster->registry->reactor, on_review);
    return revoke;
}

static void name_members(struct revoke *revoke) {
    const struct revoke_target *target = &revoke->target;
    struct member *member;

    list_for_each (member, &target->cluster->members, node)
        if (scope_names(target, member))
            revoke->named[revoke->n_named++] = (struct named){
                .member = member_ref(member),
                .unheard = !scope_is_passing(target) && member->state == MEMBER_JOINED &&
                           !member->attached && scope_has_end(target, member, HOLD_NONE),
                .former = member->state == MEMBER_DEPARTED,
            };
}

/* The proof may have to wait for a bystander, and so outlast the revoke. */
static void condemn_named(const struct revoke *revoke) {
    struct end *end;

    for (size_t i = 0; i < revoke->n_named; i++)
        list_for_each (end, &revoke->named[i].member->ends, node)
            end->condemned |= scope_covers(&revoke->target, end->channel);
}

static void bar_target(const struct revoke *revoke) {
    const struct revoke_target *target = &revoke->target;
    struct cluster *cluster = target->cluster;

    if (target->route) {
        target->route->revoked = true;
        route_note(target->route);
    } else if (target->role) {
        target->role->revoked = true;
        role_note(target->role);
        gate_start_clock(target->role);
    } else {
        /* This one store is the revoke, as far as traffic goes. The rest is tidying up. */
        page_set(&cluster->page, PAGE_CLUSTER_WORD, cluster->generation, STATUS_REVOKED);
        memcpy(cluster->reason, revoke->reason, sizeof(cluster->reason));
        if (cluster_is_live(cluster))
            cluster_set_state(cluster, CLUSTER_REVOKING);
    }
}

static void close_target(struct revoke *revoke) {
    const struct revoke_target *target = &revoke->target;
    struct cluster *cluster = target->cluster;
    struct channel *channel;

    if (!scope_is_passing(target))
        bar_target(revoke);

    list_for_each (channel, &cluster->channels, node)
        if (scope_covers(target, channel))
            channel_stop_traffic(channel);

    condemn_named(revoke);
    for (size_t i = 0; !target->route && i < revoke->n_named; i++)
        member_depart(revoke->named[i].member, DEPARTURE_REVOKED, revoke->reason);

    list_for_each_safe (channel, &cluster->channels, node) {
        if (scope_covers(target, channel)) {
            channel_retry_proof(channel);
            channel_close(channel, STATUS_REVOKED);
        }
    }
    gate_review(cluster);
    if (scope_is_whole(target))
        waiters_wake(&cluster->waiters, cluster);
}

void revoke_carry_out(struct revoke *revoke) {
    close_target(revoke);

    /* Members get their full time, however long it took to tell them all. */
    revoke->deadline_ns = clock_deadline(revoke->target.cluster->manifest->quiesce_timeout_ns);
    alarm_set_soon(&revoke->review);
}

static void remember(const struct cluster *cluster) {
    int r = ledger_store(cluster);

    if (r < 0)
        log_line("%s; a later clusterd will not know what is revoked in %s", cluster_strerror(r),
                 cluster->name);
}

void revoke_make_stick(const struct revoke_target *target) {
    if (target->route) {
        target->route->revoked = true;
        route_note(target->route);
    } else if (target->role) {
        target->role->revoked = true;
        role_note(target->role);
    } else {
        target->cluster->revoke_sticks = true;
        cluster_note(target->cluster);
    }
    remember(target->cluster);
}

static struct revoke *find_under_way(const struct revoke_target *target) {
    struct revoke *revoke;

    list_for_each (revoke, &target->cluster->revokes, node)
        if (scope_is_whole(&revoke->target) ||
            (!scope_is_passing(&revoke->target) && revoke->target.role == target->role &&
             revoke->target.route == target->route))
            return revoke;
    return NULL;
}

bool revoke_of_whole_is_under_way(const struct cluster *cluster) {
    return find_under_way(&(struct revoke_target){.cluster = (struct cluster *)cluster});
}

bool revoke_any_is_passing(const struct cluster *cluster) {
    struct revoke *revoke;

    list_for_each (revoke, &cluster->revokes, node)
        if (scope_is_passing(&revoke->target))
            return true;
    return false;
}

int revoke_start(const struct revoke_target *target, const char *reason, json_t *by,
                 struct waiter *waiter) {
    json_auto_t *caller = by;

    struct revoke *revoke = find_under_way(target);
    if (!revoke) {
        revoke = revoke_new(target, reason);
        if (!revoke)
            return error_no_memory();

        revoke->by = json_incref(caller);
        name_members(revoke);

        /* From here on it will be finished, by us or by our successor. */
        revoke_note(revoke);
        cluster_commit(target->cluster);
        revoke_carry_out(revoke);
    }
    if (caller)
        revoke_make_stick(target);
    if (waiter)
        list_append(&revoke->waiters, &waiter->node);
    return 0;
}

int revoke_prepare(const struct revoke_target *target, const char *reason, struct revoke **ret) {
    struct revoke *revoke = revoke_new(target, reason);
    if (!revoke)
        return error_no_memory();

    revoke->target.horizon = revoke->id;
    name_members(revoke);
    *ret = revoke;
    return 0;
}

void revoke_on_our_own(struct cluster *cluster, const char *format, ...) {
    char reason[ERROR_TEXT_MAX];
    va_list arguments;

    if (!cluster_is_live(cluster))
        return;

    va_start(arguments, format);
    vsnprintf(reason, sizeof(reason), format, arguments);
    va_end(arguments);

    log_line("revoking %s: %s", cluster->name, reason);
    if (revoke_start(&(struct revoke_target){.cluster = cluster}, reason, NULL, NULL) < 0)
        log_line("cannot revoke %s: out of memory; use `clusterctl revoke`", cluster->name);
}

void revoke_reset(struct role *role) {
    bool changed = role->revoked;

    if (role->revoked) {
        role->revoked = false;
        role_note(role);
        role->gate_deadline_ns = CLUSTER_FOREVER;
        gate_start_clock(role);
    }
    for (size_t i = 0; i < role->n_routes + role->n_former_routes; i++) {
        if (role->routes[i]->revoked) {
            role->routes[i]->revoked = false;
            route_note(role->routes[i]);
            grant_route(role->routes[i]);
            changed = true;
        }
    }
    if (changed) {
        remember(role->cluster);
        gate_review(role->cluster);
    }
}

int revoke_check_role(const struct role *role) {
    const struct cluster *cluster = role->cluster;

    if (!cluster_is_live(cluster))
        return error_set(-EKEYREVOKED,
                         "%s was revoked (%.500s); `clusterctl reset %s` forms it anew",
                         cluster->name, cluster->reason, cluster->name);
    if (role->revoked)
        return error_set(-EKEYREVOKED,
                         "the role %s of %s was revoked; `clusterctl reset %s %s` reopens it",
                         role->spec->role, cluster->name, cluster->name, role->spec->role);
    return 0;
}

void revoke_abandon_all(struct cluster *cluster) {
    struct revoke *revoke;

    list_for_each_safe (revoke, &cluster->revokes, node)
        record(revoke);
}
