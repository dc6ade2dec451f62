/* Failed writes to stdout are not checked one by one: main() looks at the stream before it exits.
 */
#include "output.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "base/error.h"
#include "manifest/text.h"

#define LINE_SIZE  4096
#define COLUMN_GAP 2

PRINTF(2, 0)
static const char *format_line(char line[LINE_SIZE], const char *format, va_list arguments) {
    char raw[LINE_SIZE];

    vsnprintf(raw, sizeof(raw), format, arguments);
    return text_escape(raw, line, LINE_SIZE);
}

void output_line(const char *format, ...) {
    char line[LINE_SIZE];
    va_list arguments;

    va_start(arguments, format);
    puts(format_line(line, format, arguments));
    va_end(arguments);
}

void output_diagnostic(const char *format, ...) {
    char line[LINE_SIZE];
    va_list arguments;

    va_start(arguments, format);
    fprintf(stderr, "clusterctl: %s\n", format_line(line, format, arguments));
    va_end(arguments);
}

/* jansson escapes every control character but DEL, which can only occur inside a string. */
static int print_json(json_t *value, size_t flags) {
    CLEANUP(freep) char *text = json_dumps(value, flags | JSON_ENSURE_ASCII);

    json_decref(value);
    if (!text)
        return error_no_memory();

    for (char *rest = text; rest;) {
        fputs(strsep(&rest, "\x7f"), stdout);
        fputs(rest ? "\\u007F" : "\n", stdout);
    }
    return 0;
}

int output_json(json_t *value) {
    return print_json(value, JSON_INDENT(2));
}

int output_json_line(json_t *value) {
    return print_json(value, JSON_COMPACT);
}

void table_add(struct table *table, const char *format, ...) {
    char line[LINE_SIZE];
    va_list arguments;

    va_start(arguments, format);
    char *cell = strdup(format_line(line, format, arguments));
    va_end(arguments);

    char **cells = cell ? reallocarray(table->cells, table->n_cells + 1, sizeof(*cells)) : NULL;
    if (!cells) {
        free(cell);
        table->error = -ENOMEM;
        return;
    }

    table->cells = cells;
    table->cells[table->n_cells++] = cell;
}

static size_t cell_width(const char *cell) {
    return text_width(cell, strlen(cell));
}

void table_add_all(struct table *table, const char *const *row) {
    for (size_t i = 0; i < table->n_columns; i++)
        table_add(table, "%s", row[i]);
}

int table_print(const struct table *table) {
    CLEANUP(freep) size_t *widths = calloc(table->n_columns, sizeof(*widths));
    if (!widths || table->error < 0)
        return error_no_memory();

    for (size_t i = 0; i < table->n_cells; i++) {
        size_t column = i % table->n_columns;

        widths[column] = max_u64(widths[column], cell_width(table->cells[i]));
    }

    for (size_t i = 0; i < table->n_cells; i++) {
        size_t column = i % table->n_columns;
        size_t padding = widths[column] - cell_width(table->cells[i]) + COLUMN_GAP;

        if (column + 1 == table->n_columns || i + 1 == table->n_cells)
            puts(table->cells[i]);
        else
            printf("%s%*s", table->cells[i], (int)padding, "");
    }
    return 0;
}

void table_deinit(struct table *table) {
    for (size_t i = 0; i < table->n_cells; i++)
        free(table->cells[i]);
    free(table->cells);
    *table = (struct table){0};
}
