#include "supervisor/supervisor.h"

#include "supervisor/crew.h"

static void on_joined(struct seat *seat) {
    unit_dispatch(seat->supervision, UNIT_JOINED);
}

static void on_dismissed(struct role *role) {
    role_for_each_seat (seat, role)
        unit_dispatch(seat->supervision, UNIT_STOP);
}

static void on_retired(struct cluster *cluster) {
    crew_retire(cluster->supervision);
}

static const struct registry_supervision supervision = {
    .joined = on_joined,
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
        if (crew->n_processes > 0)
            return false;
    return true;
}

int supervisor_prepare(struct supervisor *supervisor, struct cluster *cluster) {
    return crew_new(supervisor, cluster);
}

void supervisor_start(struct cluster *cluster) {
    crew_start(cluster->supervision);
}

void supervisor_reset(struct role *role, bool was_revoked) {
    role_for_each_seat (seat, role) {
        struct unit *unit = seat->supervision;

        restart_reset(&unit->restart);
        if (!unit->crew->held &&
            (was_revoked || unit->state == UNIT_FAILED || unit->state == UNIT_BACKOFF))
            unit_dispatch(unit, UNIT_START);
    }
}

json_t *supervisor_describe(const struct seat *seat) {
    const struct unit *unit = seat->supervision;
    pid_t pid = unit->process.pid;

    return json_pack("{so ss sI}", "pid", pid != 0 ? json_integer(pid) : json_null(), "lifecycle",
                     unit_lifecycle(unit), "restarts", (json_int_t)unit->restarts);
}
