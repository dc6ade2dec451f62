#include "supervisor/kin.h"

#include "base/process.h"
#include "supervisor/crew.h"
#include "supervisor/delegation.h"

/* Another's child is reaped without us, so its number counts only for as long as it runs. */
static bool is_among(const struct process *process, const pid_t *pids, size_t n_pids) {
    for (size_t i = 0; i < n_pids; i++)
        if (pids[i] == process->pid)
            return process->pidfd >= 0 && !process_has_exited(process->pidfd);
    return false;
}

static pid_t search(const struct crew *crew, const pid_t *pids, size_t n_pids, const char *cgroup) {
    crew_for_any_unit (unit, crew) {
        const struct process *process = &unit->run.process;

        if (process->pid > 0 &&
            (is_among(process, pids, n_pids) || cgroup_contains(process->cgroup, cgroup)))
            return process->pid;
    }
    return 0;
}

pid_t kin_find_origin(const struct supervisor *supervisor, const pid_t *pids, size_t n_pids) {
    CLEANUP(freep) char *cgroup = n_pids > 0 ? delegation_locate(pids[0]) : NULL;
    struct crew *crew;

    list_for_each (crew, &supervisor->crews, node) {
        pid_t origin = search(crew, pids, n_pids, cgroup);
        if (origin > 0)
            return origin;
    }
    return 0;
}
