/* Strikes a tripwire's victim at a system call, from a process of its own. */
#pragma once

#include "support/tripwire.h"

/* Skips the test where ptrace is refused, or on a machine whose registers we don't know. */
void skip_unless_tracing_works(void);

/* It attaches to all threads as soon as the wire names a victim, and then sets `traced`. */
pid_t tracer_start(struct tripwire *wire);

/* The wire must not be armed any more. */
void tracer_end(pid_t tracer, const struct tripwire *wire);
