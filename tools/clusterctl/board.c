#include "board.h"

#include <stdio.h>
#include <string.h>

#include "base/error.h"
#include "manifest/text.h"
#include "output.h"
#include "remote.h"
#include "screen.h"

#define GAP 2

enum column {
    COLUMN_CLUSTER,
    COLUMN_MEMBER,
    COLUMN_STATE,
    COLUMN_PID, /* from here on they are numbers */
    COLUMN_RESTARTS,
    COLUMN_CALLS,
    COLUMN_SERVED,
    COLUMN_SENT,
    COLUMN_RECEIVED,
    COLUMN_QUEUE,
    COLUMN_COUNT,
};

static const char *const headings[COLUMN_COUNT] = {
    "CLUSTER", "MEMBER", "STATE", "PID", "RESTARTS", "CALLS/S", "SERVED/S", "TX/S", "RX/S", "QUEUE",
};

/* On a narrow screen, columns give way in this order. */
static const enum column expendable[] = {
    COLUMN_PID,      COLUMN_RECEIVED, COLUMN_SENT,   COLUMN_CLUSTER,
    COLUMN_RESTARTS, COLUMN_QUEUE,    COLUMN_SERVED, COLUMN_CALLS,
};

static double rate_of(const json_t *member, const char *direction, const char *key) {
    return json_number_value(json_object_get(json_object_get(member, direction), key));
}

/* Three digits and a prefix, so that a column keeps its width. */
static void add_rate(struct table *table, double rate, double base, const char *const units[]) {
    size_t unit = 0;

    for (; rate >= 999.5 && units[unit + 1]; unit++)
        rate /= base;
    table_add(table, "%.*f%s", rate > 0 && rate < 9.95 ? 1 : 0, rate, units[unit]);
}

static void add_member(struct table *table, const json_t *member) {
    static const char *const counts[] = {"", "k", "M", "G", NULL};
    static const char *const sizes[] = {"B", "KiB", "MiB", "GiB", "TiB", NULL};

    table_add(table, "%s", json_text_at(member, "cluster"));
    if (json_number_at(member, "instance") > 0)
        table_add(table, "%s/%lld", json_text_at(member, "role"),
                  json_number_at(member, "instance"));
    else
        table_add(table, "%s", json_text_at(member, "role"));
    table_add(table, "%s", json_text_at(member, "lifecycle"));
    if (json_number_at(member, "pid") > 0)
        table_add(table, "%lld", json_number_at(member, "pid"));
    else
        table_add(table, "-");
    table_add(table, "%lld", json_number_at(member, "restarts"));
    add_rate(table, rate_of(member, "sent", "calls_per_second"), 1000, counts);
    add_rate(table, rate_of(member, "received", "calls_per_second"), 1000, counts);
    add_rate(table, rate_of(member, "sent", "bytes_per_second"), 1024, sizes);
    add_rate(table, rate_of(member, "received", "bytes_per_second"), 1024, sizes);
    table_add(table, "%lld", json_number_at(json_object_get(member, "received"), "queued"));
}

int board_print(const json_t *members) {
    CLEANUP(table_deinit) struct table table = {.n_columns = COLUMN_COUNT};
    const json_t *member;
    size_t i;

    table_add_all(&table, headings);
    json_array_foreach (members, i, member)
        add_member(&table, member);
    return table_print(&table);
}

struct rank {
    size_t index;
    double calls;
    double bytes;
};

static int compare_ranks(const void *a, const void *b) {
    const struct rank *first = a;
    const struct rank *second = b;

    if (first->calls != second->calls)
        return first->calls > second->calls ? -1 : 1;
    if (first->bytes != second->bytes)
        return first->bytes > second->bytes ? -1 : 1;
    return first->index < second->index ? -1 : 1;
}

static double both_ways(const json_t *member, const char *key) {
    return rate_of(member, "sent", key) + rate_of(member, "received", key);
}

static int add_busiest(struct table *table, const json_t *members, size_t count) {
    const json_t *member;
    size_t i;

    CLEANUP(freep) struct rank *ranks = calloc(json_array_size(members) + 1, sizeof(*ranks));
    if (!ranks)
        return error_no_memory();

    json_array_foreach (members, i, member)
        ranks[i] = (struct rank){i, both_ways(member, "calls_per_second"),
                                 both_ways(member, "bytes_per_second")};
    qsort(ranks, json_array_size(members), sizeof(*ranks), compare_ranks);

    table_add_all(table, headings);
    for (i = 0; i < count; i++)
        add_member(table, json_array_get(members, ranks[i].index));
    return table->error < 0 ? error_no_memory() : 0;
}

/* A width includes the gap, and is 0 for a column that is left out. No number is cut short. */
static void fit_columns(const struct table *table, size_t room, size_t widths[COLUMN_COUNT]) {
    size_t total = 0;

    for (size_t i = 0; i < table->n_cells; i++)
        widths[i % COLUMN_COUNT] = max_u64(widths[i % COLUMN_COUNT], strlen(table->cells[i]) + GAP);
    for (size_t i = 0; i < COLUMN_COUNT; i++)
        total += widths[i];

    for (size_t i = 0; i < ARRAY_SIZE(expendable) && total > room + GAP; i++) {
        total -= widths[expendable[i]];
        widths[expendable[i]] = 0;
    }
}

static const char *colour_of(const char *lifecycle) {
    if (strcmp(lifecycle, "running") == 0)
        return "32";
    if (strcmp(lifecycle, "starting") == 0 || strcmp(lifecycle, "backoff") == 0)
        return "33";
    return strcmp(lifecycle, "stopped") == 0 ? "2" : "31";
}

static void draw_row(char *const *cells, const size_t widths[COLUMN_COUNT], bool is_heading) {
    int gap = 0;

    for (size_t i = 0; i < COLUMN_COUNT; i++) {
        bool coloured = (is_heading || i == COLUMN_STATE) && screen_has_colour();
        int width = (int)widths[i] - GAP;

        if (widths[i] == 0)
            continue;
        if (coloured)
            printf("\033[%sm", is_heading ? "1" : colour_of(cells[i]));
        printf("%*s%*s%s", gap, "", i < COLUMN_PID ? -width : width, cells[i],
               coloured ? "\033[m" : "");
        gap = GAP;
    }
}

int board_draw(const json_t *members, const char *heading) {
    CLEANUP(table_deinit) struct table table = {.n_columns = COLUMN_COUNT};
    struct screen_size size = screen_size();
    size_t widths[COLUMN_COUNT] = {0};
    char line[ERROR_TEXT_MAX];
    size_t row = 0;

    /* The heading and the columns' take a row each, and so does saying that some are left out. */
    size_t count = json_array_size(members);
    size_t shown = count + 2 <= size.rows ? count : max_u64(size.rows, 3) - 3;

    int r = add_busiest(&table, members, shown);
    if (r < 0)
        return r;
    fit_columns(&table, size.columns, widths);

    screen_line(row++);
    printf("%.*s", (int)size.columns, text_escape(heading, line, sizeof(line)));
    for (size_t i = 0; i <= shown && row < size.rows; i++) {
        screen_line(row++);
        draw_row(table.cells + i * COLUMN_COUNT, widths, i == 0);
    }
    if (shown < count && row < size.rows) {
        screen_line(row++);
        printf("and %zu more", count - shown);
    }
    screen_end(row);
    return 0;
}
