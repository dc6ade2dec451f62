/* Padding is written only before text, so no line ends in spaces. */
#include "table.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "answer.h"
#include "base/error.h"
#include "output.h"

#define CLIPPED_WIDTH_MIN 12

struct cell {
    char *text;
    enum style style;
};

void table_add(struct table *table, enum style style, const char *format, ...) {
    va_list arguments;

    va_start(arguments, format);
    char *text = output_format(format, arguments);
    va_end(arguments);

    struct cell *cells = reallocarray(table->cells, table->n_cells + 1, sizeof(*cells));
    if (!cells) {
        free(text);
        table->error = -ENOMEM;
        return;
    }

    table->cells = cells;
    table->cells[table->n_cells++] = (struct cell){text, style};
}

void table_add_field(struct table *table, const json_t *object, const char *key) {
    if (json_is_integer(json_object_get(object, key)))
        table_add(table, STYLE_PLAIN, "%lld", json_number_at(object, key));
    else
        table_add(table, STYLE_PLAIN, "%s", json_text_at(object, key));
}

void table_add_word(struct table *table, const json_t *object, const char *key) {
    const char *word = json_text_at(object, key);

    table_add(table, style_of_word(word), "%s", word);
}

void table_add_member(struct table *table, const json_t *member) {
    long long instance = json_number_at(member, "instance");

    if (instance > 0)
        table_add(table, STYLE_PLAIN, "%s/%lld", json_text_at(member, "role"), instance);
    else
        table_add_field(table, member, "role");
}

static size_t count_columns(const struct table *table) {
    size_t count = 1;

    while (table->headings[count])
        count++;
    return count;
}

static bool aligns_right(const struct table *table, size_t column) {
    return table->headings[column][0] == '>';
}

static const char *heading_of(const struct table *table, size_t column) {
    return table->headings[column] + aligns_right(table, column);
}

void table_clip(struct table *table, size_t column, size_t width) {
    for (size_t i = column; i < table->n_cells; i += count_columns(table))
        terminal_clip(table->cells[i].text, max_u64(width, CLIPPED_WIDTH_MIN));
}

int table_measure(struct table *table) {
    size_t n_columns = count_columns(table);

    for (size_t column = 0; column < n_columns; column++) {
        size_t width = 0;

        for (size_t i = column; i < table->n_cells; i += n_columns)
            width = max_u64(width, terminal_width(table->cells[i].text));
        if (width > 0 || table->n_cells == 0)
            table->widths[column] = max_u64(width, strlen(heading_of(table, column)));
    }
    return table->error < 0 ? error_no_memory() : 0;
}

void table_print_row(const struct table *table, size_t row) {
    size_t n_columns = count_columns(table);
    size_t owed = 0;

    for (size_t column = 0; column < n_columns; column++) {
        const struct cell *cell = row > 0 ? &table->cells[(row - 1) * n_columns + column] : NULL;
        const char *text = cell ? cell->text : heading_of(table, column);
        enum style style = cell ? cell->style : STYLE_HEADING;

        if (table->widths[column] == 0)
            continue;

        size_t slack = table->widths[column] - terminal_width(text);
        size_t before = aligns_right(table, column) ? slack : 0;

        owed += before;
        if (text[0] != '\0') {
            printf("%*s%s%s%s", (int)owed, "", style_begin(style), text, style_end(style));
            owed = 0;
        }
        owed += slack - before + TABLE_GAP;
    }
}

static void clip_last_column(struct table *table) {
    size_t n_columns = count_columns(table);
    size_t room = terminal_size(STDOUT_FILENO).columns;

    for (size_t column = 0; column + 1 < n_columns; column++)
        room -= min_u64(room, table->widths[column] + TABLE_GAP);
    table_clip(table, n_columns - 1, room);
}

int table_print(struct table *table) {
    int r = table_measure(table);
    if (r < 0)
        return r;

    if (table->clips && terminal_is_at(STDOUT_FILENO))
        clip_last_column(table);
    for (size_t row = 0; row <= table->n_cells / count_columns(table); row++) {
        table_print_row(table, row);
        putchar('\n');
    }
    return 0;
}

void table_deinit(struct table *table) {
    for (size_t i = 0; i < table->n_cells; i++)
        free(table->cells[i].text);
    free(table->cells);
}
