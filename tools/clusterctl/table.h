/*
 * Aligned columns. Name the headings, and add cells row by row. Their text is escaped. Running out
 * of memory is remembered, and reported by table_measure() or table_print().
 */
#pragma once

#include <jansson.h>

#include "base/macros.h"
#include "terminal.h"

#define TABLE_COLUMNS_MAX 10
#define TABLE_GAP         2

struct table {
    const char *headings[TABLE_COLUMNS_MAX + 1]; /* '>' before one aligns its column to the right */
    bool clips; /* the last column is cut short rather than wrapped, on a terminal */

    size_t widths[TABLE_COLUMNS_MAX]; /* 0 leaves a column out */
    size_t n_cells;
    struct cell *cells;
    int error;
};

void table_add(struct table *table, enum style style, const char *format, ...) PRINTF(3, 4);

/* A field's string or integer, or "-" if it has neither. */
void table_add_field(struct table *table, const json_t *object, const char *key);

/* A field's string, in the style of that word. */
void table_add_word(struct table *table, const json_t *object, const char *key);

/* A member's role, and from its second instance on "/N". */
void table_add_member(struct table *table, const json_t *member);

/* Shortens the cells of a column to that width. */
void table_clip(struct table *table, size_t column, size_t width);

/* Sets the widths. A column whose cells are all empty is left out. */
int table_measure(struct table *table);

/* Prints a measured table's row with no newline. Row 0 is the headings. */
void table_print_row(const struct table *table, size_t row);

/* Measures and prints it all. */
int table_print(struct table *table);

/* Also for CLEANUP(). */
void table_deinit(struct table *table);
