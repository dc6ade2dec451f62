#include "board.h"

#include <stdio.h>
#include <unistd.h>

#include "answer.h"
#include "base/error.h"
#include "base/text.h"
#include "screen.h"
#include "table.h"

enum column {
    COLUMN_CLUSTER,
    COLUMN_ROLE,
    COLUMN_LIFECYCLE,
    COLUMN_PID,
    COLUMN_RESTARTS,
    COLUMN_CALLS,
    COLUMN_SERVED,
    COLUMN_SENT,
    COLUMN_RECEIVED,
    COLUMN_QUEUE,
    COLUMN_COUNT,
};

static const struct table empty = {{"CLUSTER", "ROLE", "LIFECYCLE", ">PID", ">RESTARTS", ">CALLS/S",
                                    ">SERVED/S", ">TX/S", ">RX/S", ">QUEUE"}};

/* On a narrow screen, columns give way in this order. */
static const enum column expendable[] = {
    COLUMN_PID,   COLUMN_RECEIVED, COLUMN_SENT,  COLUMN_CLUSTER,   COLUMN_RESTARTS,
    COLUMN_QUEUE, COLUMN_SERVED,   COLUMN_CALLS, COLUMN_LIFECYCLE,
};

static double rate_of(const json_t *member, const char *direction, const char *key) {
    return json_number_value(json_object_get(json_object_get(member, direction), key));
}

/* Three digits and a prefix, so that a column keeps its width. */
static void add_rate(struct table *table, double rate, double base, const char *const units[]) {
    size_t unit = 0;

    for (; rate >= 999.5 && units[unit + 1]; unit++)
        rate /= base;
    table_add(table, STYLE_PLAIN, "%.*f%s", rate > 0 && rate < 9.95 ? 1 : 0, rate, units[unit]);
}

static void add_member(struct table *table, const json_t *member) {
    static const char *const counts[] = {"", "k", "M", "G", NULL};
    static const char *const sizes[] = {"B", "KiB", "MiB", "GiB", "TiB", NULL};

    table_add_field(table, member, "cluster");
    table_add_member(table, member);
    table_add_word(table, member, "lifecycle");
    table_add_field(table, member, "pid");
    table_add_field(table, member, "restarts");
    add_rate(table, rate_of(member, "sent", "calls_per_second"), 1000, counts);
    add_rate(table, rate_of(member, "received", "calls_per_second"), 1000, counts);
    add_rate(table, rate_of(member, "sent", "bytes_per_second"), 1024, sizes);
    add_rate(table, rate_of(member, "received", "bytes_per_second"), 1024, sizes);
    table_add_field(table, json_object_get(member, "received"), "queued");
}

int board_print(const json_t *members) {
    CLEANUP(table_deinit) struct table table = empty;
    const json_t *member;
    size_t i;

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

    for (i = 0; i < count; i++)
        add_member(table, json_array_get(members, ranks[i].index));
    return 0;
}

/* Long names are cut short, so that they don't crowd out the numbers. No number is. */
static int fit_columns(struct table *table, size_t room) {
    size_t total = 0;

    table_clip(table, COLUMN_CLUSTER, room / 3);
    table_clip(table, COLUMN_ROLE, room / 3);
    int r = table_measure(table);
    if (r < 0)
        return r;

    for (size_t i = 0; i < COLUMN_COUNT; i++)
        total += table->widths[i] + TABLE_GAP;

    for (size_t i = 0; i < ARRAY_SIZE(expendable) && total > room + TABLE_GAP; i++) {
        total -= table->widths[expendable[i]] + TABLE_GAP;
        table->widths[expendable[i]] = 0;
    }
    return 0;
}

int board_draw(const json_t *members, const char *heading) {
    CLEANUP(table_deinit) struct table table = empty;
    struct terminal_size size = terminal_size(STDOUT_FILENO);
    char line[ERROR_TEXT_MAX];
    size_t row = 0;

    /* The heading and the columns' take a row each, and so does saying that some are left out. */
    size_t count = json_array_size(members);
    size_t shown = count + 2 <= size.rows ? count : max_u64(size.rows, 3) - 3;

    int r = add_busiest(&table, members, shown);
    if (r >= 0)
        r = fit_columns(&table, size.columns);
    if (r < 0)
        return r;

    text_escape(heading, line, sizeof(line));
    terminal_clip(line, size.columns);
    screen_line(row++);
    fputs(line, stdout);
    for (size_t i = 0; i <= shown && row < size.rows; i++) {
        screen_line(row++);
        table_print_row(&table, i);
    }
    if (shown < count && row < size.rows) {
        screen_line(row++);
        printf("and %zu more", count - shown);
    }
    screen_end(row);
    return 0;
}
