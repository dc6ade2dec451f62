#include "supervisor/supervisor.h"

#include "base/clock.h"
#include "loop/log.h"
#include "registry/revoke.h"
#include "supervisor/memory.h"
#include "supervisor/sequence.h"
#include "supervisor/succession.h"
#include "supervisor/verdict.h"

static struct post *post_of(const struct role *role) {
    return role->supervision;
}

static void on_joined(struct seat *seat) {
    struct unit *unit = seat->supervision;

    if (unit)
        run_joined(&unit->run);
    crew_review_soon(seat->role->cluster->supervision);
}

static void on_crashed(struct seat *seat) {
    struct unit *unit = seat->supervision;

    run_member_crashed(&unit->run);
}

static bool on_overdue(struct role *role) {
    if (!succession_heir(post_of(role)))
        return false;

    post_dispatch(post_of(role), UNIT_GIVE_UP);
    return true;
}

static void on_dismissed(struct role *role) {
    post_dispatch(post_of(role), UNIT_DISMISS);
}

static void on_retired(struct cluster *cluster) {
    crew_retire(cluster->supervision);
}

static const struct registry_supervision supervision = {
    .joined = on_joined,
    .crashed = on_crashed,
    .overdue = on_overdue,
    .dismissed = on_dismissed,
    .retired = on_retired,
};

void supervisor_init(struct supervisor *supervisor, struct registry *registry,
                     struct machine *machine) {
    supervisor->machine = machine;
    list_init(&supervisor->crews);
    registry->supervision = &supervision;
}

void supervisor_deinit(struct supervisor *supervisor) {
    struct crew *crew;

    list_for_each_safe (crew, &supervisor->crews, node)
        crew_free(crew);
}

bool supervisor_is_idle(const struct supervisor *supervisor) {
    struct crew *crew;

    list_for_each (crew, &supervisor->crews, node)
        if (crew_has_processes(crew))
            return false;
    return true;
}

int supervisor_prepare(struct supervisor *supervisor, struct cluster *cluster) {
    return crew_new(supervisor, cluster, recipe_new);
}

static int new_recipe_for_adoption(struct machine *machine, const struct role *role,
                                   struct recipe **ret) {
    int r = recipe_new_bare(machine, role, ret);
    if (r < 0 || !cluster_is_live(role->cluster))
        return r;

    r = recipe_complete(*ret);
    if (r < 0)
        log_line("%s: %s could not be started again as things stand: %s", role->cluster->name,
                 role->spec->role, cluster_strerror(r));
    return 0;
}

int supervisor_adopt(struct supervisor *supervisor, struct cluster *cluster) {
    return crew_new(supervisor, cluster, new_recipe_for_adoption);
}

void supervisor_start(struct cluster *cluster) {
    crew_start(cluster->supervision);
}

void supervisor_reset(struct role *role, bool was_revoked) {
    struct post *post = post_of(role);

    if (role_is_former(role))
        return;

    budget_reset(&post->crew->budget);
    tombstones_clear(&post->tombstones);
    crew_note(post->crew);
    post_note(post);
    post_for_each_unit (unit, post) {
        if (unit_has_failed(unit)) {
            unit->swept = true;
            role->gate_deadline_ns = CLUSTER_FOREVER;
        }
        restart_reset(&unit->restart);
        unit_note(unit);
        unit_dispatch(unit, UNIT_RESET);
        if (was_revoked)
            unit_dispatch(unit, UNIT_START);
    }
}

static int check_command(const struct role *role, enum supervisor_command command) {
    if (!role->spec->exec)
        return error_set(-EINVAL,
                         "%s joins %s from outside, so clusterd neither starts nor stops it; to "
                         "end its membership, use `clusterctl revoke`",
                         role->spec->role, role->cluster->name);
    if (command != SUPERVISOR_STOP && post_is_dormant(post_of(role)))
        return error_set(-EINVAL,
                         "%s is a fallback, and starts only when the member that it stands in for "
                         "has failed; start that one",
                         role->spec->role);
    return 0;
}

/* A command for a whole cluster passes over what is revoked, dormant or replaced. */
static bool is_addressed(const struct post *post, const struct role *named) {
    if (named)
        return post->role == named;
    if (post->role->revoked || post_is_dormant(post))
        return false;

    crew_for_each_post (other, post->crew)
        if (other->stands_in_for == post)
            return false;
    return true;
}

static int check_open(const struct crew *crew, const struct role *named) {
    crew_for_each_post (post, crew)
        if (post->recipe && is_addressed(post, named) && !role_is_open(post->role))
            return revoke_check_role(post->role);
    return 0;
}

int supervisor_command(struct cluster *cluster, struct role *role,
                       enum supervisor_command command) {
    static const enum unit_event events[] = {
        [SUPERVISOR_START] = UNIT_START,
        [SUPERVISOR_STOP] = UNIT_STOP,
        [SUPERVISOR_RESTART] = UNIT_RESTART,
    };
    struct crew *crew = cluster->supervision;

    int r = role ? check_command(role, command) : 0;
    if (r == 0 && command != SUPERVISOR_STOP)
        r = check_open(crew, role);
    if (r < 0)
        return r;

    crew_for_each_post (post, crew) {
        if (!post->recipe || !is_addressed(post, role) || !role_is_open(post->role))
            continue;

        /* The boot gate must not hold it against the role that it was told to stop. */
        if (command != SUPERVISOR_START)
            post->role->gate_deadline_ns = CLUSTER_FOREVER;
        post_dispatch(post, events[command]);
        post_for_each_unit (unit, post) {
            unit->swept |= command == SUPERVISOR_RESTART && !role && unit_is_coming(unit);
            unit_note(unit);
        }
    }
    return 0;
}

static int check_started(const struct unit *unit) {
    const struct role *role = unit->post->role;
    char text[ERROR_TEXT_MAX];

    if (!role_is_open(role))
        return revoke_check_role(role);
    if (unit_has_failed(unit))
        return error_set(-ENOTRECOVERABLE, "%s", verdict_explain(unit, text));
    if (unit->state == UNIT_BACKOFF && unit->run.ending.failed)
        return error_set(-EAGAIN, "%s %s, and will be tried again; see `clusterctl status %s`",
                         role->spec->role, unit->run.ending.text, role->cluster->name);
    if (unit->state == UNIT_STOPPED)
        return error_set(-ECANCELED, "%s was stopped by a later command; start it again",
                         role->spec->role);
    return unit_is_leaving(unit) || (unit_is_coming(unit) && unit->state != UNIT_BACKOFF);
}

int supervisor_progress(const struct cluster *cluster, const struct role *role,
                        enum supervisor_command command) {
    const struct crew *crew = cluster->supervision;
    bool busy = false;

    crew_for_any_unit (unit, crew)
        busy |= !role && seat_is_former(unit->run.seat) && unit_is_leaving(unit);

    crew_for_each_post (post, crew) {
        if (!is_addressed(post, role))
            continue;

        post_for_each_unit (unit, post) {
            int r = command == SUPERVISOR_STOP ? unit_is_leaving(unit) : check_started(unit);
            if (r < 0)
                return r;
            busy |= r > 0;
        }
    }
    return busy;
}

int supervisor_rehearse(struct supervisor *supervisor, const struct registry *registry,
                        const struct charter *charter) {
    int r = 0;

    for (size_t i = 0; r >= 0 && i < charter->manifest->n_members; i++) {
        const struct manifest_member *spec = &charter->manifest->members[i];
        CLEANUP(recipe_freep) struct recipe *recipe = NULL;

        if (spec->exec)
            r = recipe_draft(supervisor->machine, registry, charter, spec, &recipe);
    }
    return r;
}

void supervisor_await(struct cluster *cluster, struct waiter *waiter) {
    struct crew *crew = cluster->supervision;

    list_append(&crew->waiters, &waiter->node);
}

/* Each caller may change it. */
static struct watchdog *watchdog_of(const struct member *member) {
    struct unit *unit = member->seat ? member->seat->supervision : NULL;

    if (!unit || unit->run.member != member)
        return NULL;

    run_note(&unit->run);
    return &unit->run.watchdog;
}

void supervisor_take_back_page(const struct member *member, int *page) {
    struct watchdog *watchdog = watchdog_of(member);

    if (watchdog)
        watchdog_take_back(watchdog, page);
}

int supervisor_watchdog_page(const struct member *member) {
    struct watchdog *watchdog = watchdog_of(member);

    return watchdog ? watchdog_page(watchdog) : -1;
}

int supervisor_set_watchdog(const struct member *member, uint64_t timeout_ns) {
    struct watchdog *watchdog = member ? watchdog_of(member) : NULL;

    if (!watchdog)
        return error_set(-EOPNOTSUPP, "only a member that clusterd has started can have a "
                                      "watchdog; give its role `exec`");
    if (timeout_ns > 0 && timeout_ns < MANIFEST_WATCHDOG_MIN_NS)
        return error_set(-ERANGE, "the watchdog's timeout is too short; make it at least %u ms",
                         (unsigned)(MANIFEST_WATCHDOG_MIN_NS / CLUSTER_MSEC));

    int page = watchdog_page(watchdog);
    if (page >= 0)
        watchdog_start(watchdog, timeout_ns);
    return page;
}

bool supervisor_has_given_up(const struct seat *seat) {
    return unit_has_failed(seat->supervision);
}

json_t *supervisor_describe(const struct seat *seat) {
    const struct unit *unit = seat->supervision;
    const struct post *obstacle =
        unit->state == UNIT_WAITING ? sequence_obstacle(unit->post) : NULL;
    pid_t pid = unit->run.process.pid;
    bool failed = unit_has_failed(unit);
    char text[ERROR_TEXT_MAX];

    return json_pack("{so ss sI ss? so ss? so}", "pid", pid != 0 ? json_integer(pid) : json_null(),
                     "lifecycle", unit_lifecycle(unit), "restarts", (json_int_t)unit->restarts,
                     "waits_for", obstacle ? obstacle->role->spec->role : NULL, "standby_pid",
                     unit->standby.line >= 0 ? json_integer(unit->standby.process.pid)
                                             : json_null(),
                     "cause", failed ? verdict_cause(unit) : NULL, "reason",
                     failed ? audit_text(verdict_explain(unit, text)) : json_null());
}
