/* From the kernel's note of a fault to a file and an offset that addr2line understands. */
#pragma once

#include "supervisor/crash.h"

/* Fills in as much of the crash's object and offset as the note allows. */
void site_resolve(const struct fault_note *note, const struct process *process,
                  struct crash *crash);
