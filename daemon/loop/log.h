/* The daemon's own diagnostics, for what an operator may have to act on. History is in events. */
#pragma once

#include "base/macros.h"

/* Writes one line to stderr, in one piece, since members write there too. */
void log_line(const char *format, ...) PRINTF(1, 2);
