#include "supervisor/machine.h"

int machine_init(struct machine *machine, struct reactor *reactor, const struct runtime *runtime) {
    *machine = (struct machine){0};

    int r = output_init(&machine->output, reactor, runtime);
    if (r < 0)
        return r;

    faults_init(&machine->faults);
    cgroups_init(&machine->cgroups, reactor);
    return machine->cgroups.root ? 0 : orphans_init(&machine->orphans, reactor);
}

void machine_deinit(struct machine *machine) {
    orphans_deinit(&machine->orphans);
    cgroups_deinit(&machine->cgroups);
    faults_deinit(&machine->faults);
    output_deinit(&machine->output);
}
