/*
 * Replacing the daemon's code in place. To the new code it is an adoption in which nothing was
 * lost: it is handed every descriptor that the journal speaks of, and its members are its children.
 */
#pragma once

#include "api/api.h"

/* At the start: notes where our program is, before anybody can replace it. */
void reexec_remember_path(void);

/* Whether we were run only to say if we could take over; reexec_answer_probe() says it. */
bool reexec_is_probe(void);
int reexec_answer_probe(const char *runtime_dir);
