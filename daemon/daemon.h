/* Puts the layers together, runs them until a signal says to stop, and takes them apart. */
#pragma once

#include "options.h"

/* Returns 0 after an orderly stop. */
int daemon_run(const struct options *options);
