/* A hang is noticed between one timeout and one interval more after the last beat. */
#include "restart/vigil.h"

#include "base/clock.h"

void vigil_begin(struct vigil *vigil, uint64_t timeout_ns, uint64_t beats, uint64_t now_ns) {
    uint64_t interval_ns = timeout_ns / VIGIL_LOOKS + (timeout_ns % VIGIL_LOOKS != 0);

    *vigil = (struct vigil){
        .interval_ns = interval_ns,
        .due_ns = clock_add(now_ns, interval_ns),
        .beats = beats,
    };
}

bool vigil_look(struct vigil *vigil, uint64_t beats, uint64_t now_ns) {
    bool was_away = now_ns > clock_add(vigil->due_ns, vigil->interval_ns);
    bool silent = beats == vigil->beats;

    /* Only once, or a watcher that is always late would never notice a hang. */
    if (silent && (!was_away || vigil->excused)) {
        vigil->silent_looks++;
    } else {
        vigil->silent_looks = 0;
        vigil->excused = silent;
    }

    vigil->beats = beats;
    vigil->due_ns = clock_add(now_ns, vigil->interval_ns);
    return vigil->silent_looks >= VIGIL_LOOKS;
}
