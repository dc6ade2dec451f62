/*
 * Results go to stdout and diagnostics to stderr. Whatever passes through here is escaped, so text
 * from a file or from the daemon can't steer the terminal.
 */
#pragma once

#include <jansson.h>
#include <stdarg.h>

#include "base/macros.h"
#include "terminal.h"

/* Like malloc(), but short of memory it says so and exits. */
void *output_allocate(size_t size);

/* Escaped text, for the caller to free. */
char *output_format(const char *format, va_list arguments) PRINTF(1, 0);

/* Part of a line on stdout. */
void output_part(enum style style, const char *format, ...) PRINTF(2, 3);

/* One line on stdout, or the end of one. */
void output_line(const char *format, ...) PRINTF(1, 2);

/* One line on stderr, after the program's name. */
void output_diagnostic(const char *format, ...) PRINTF(1, 2);

/* Prints a value and drops the reference to it. NULL, as from a failed json_pack(), is -ENOMEM. */
int output_json(json_t *value);

/* The same on one line. */
int output_json_line(json_t *value);

/*
 * For commands that follow something: flushes, and waits until `fd`, which may be -1, is readable
 * or the deadline has come. If stdout's reader leaves meanwhile, it ends as a write would have.
 */
int output_await(int fd, uint64_t deadline_ns);
