/*
 * Results go to stdout and diagnostics to stderr. Whatever passes through here is escaped, so text
 * from a file or from the daemon can't steer the terminal.
 */
#pragma once

#include <jansson.h>

#include "base/macros.h"

/* One line on stdout. */
void output_line(const char *format, ...) PRINTF(1, 2);

/* One line on stderr, after the program's name. */
void output_diagnostic(const char *format, ...) PRINTF(1, 2);

/* Prints a value and drops the reference to it. NULL, as from a failed json_pack(), is -ENOMEM. */
int output_json(json_t *value);

/* The same on one line. */
int output_json_line(json_t *value);

/*
 * Aligned columns. Set `n_columns`, zero the rest, and add cells row by row, headings first.
 * Running out of memory is remembered, and reported by table_print().
 */
struct table {
    size_t n_columns;
    size_t n_cells;
    char **cells;
    int error;
};

void table_add(struct table *table, const char *format, ...) PRINTF(2, 3);
void table_add_all(struct table *table, const char *const *row);
int table_print(const struct table *table);

/* Also for CLEANUP(). */
void table_deinit(struct table *table);
