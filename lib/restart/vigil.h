/*
 * Decides when silence means a hang. The watched side only changes a number, and the watcher looks
 * at it several times in each timeout. What counts is looks that saw no change, not time: a clock
 * runs on while a machine is paused, and would condemn everybody when it resumes.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#define VIGIL_LOOKS 4 /* in each timeout */

struct vigil {
    uint64_t interval_ns;
    uint64_t due_ns; /* when to look next */
    uint64_t beats;  /* as last seen */
    uint32_t silent_looks;
    bool excused; /* this silence was forgiven once, since we were away ourselves */
};

void vigil_begin(struct vigil *vigil, uint64_t timeout_ns, uint64_t beats, uint64_t now_ns);

/* To be called at `due_ns` or later. Returns whether `beats` has stood still for the timeout. */
bool vigil_look(struct vigil *vigil, uint64_t beats, uint64_t now_ns);
