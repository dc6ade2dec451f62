#include "report.h"

#include <jansson.h>
#include <stdio.h>

#define FIGURE_MAX 32
#define SCALES     4

static const struct {
    const char *name;
    double step;
    const char *scales[SCALES];
} units[] = {
    [UNIT_NS] = {"ns", 1000, {"ns", "us", "ms", "s"}},
    [UNIT_MESSAGES_PER_SECOND] = {"messages/s", 1000, {"/s", "k/s", "M/s", "G/s"}},
    [UNIT_BYTES_PER_SECOND] = {"bytes/s", 1000, {"B/s", "kB/s", "MB/s", "GB/s"}},
    [UNIT_BYTES] = {"bytes", 1024, {"B", "KiB", "MiB", "GiB"}},
};

static const char *format_figure(char text[FIGURE_MAX], double value, enum unit unit) {
    size_t scale = 0;

    for (; value >= units[unit].step && scale + 1 < SCALES; scale++)
        value /= units[unit].step;

    int decimals = value < 10 ? 2 : value < 100 ? 1 : 0;
    snprintf(text, FIGURE_MAX, "%.*f %s", decimals, value, units[unit].scales[scale]);
    return text;
}

static void print_row(const struct entrant *row, const struct entrant *first) {
    char median[FIGURE_MAX];
    char p99[FIGURE_MAX];
    enum unit unit = row->c->unit;

    printf("%-18s %-11s ", row == first ? row->c->name : "", row->contender->impl);
    if (row->skipped) {
        printf("skipped: %s\n", row->skipped);
        return;
    }

    printf("%11s %10s", format_figure(median, row->median, unit),
           unit == UNIT_NS ? format_figure(p99, row->p99, unit) : "");
    if (row != first && !first->skipped)
        printf(" %13.3gx", row->median / first->median);
    putchar('\n');
}

bool report_table(const struct entrant entrants[], size_t count) {
    const struct entrant *first = entrants;

    printf("%-18s %-11s %11s %10s %14s\n", "CASE", "IMPL", "MEDIAN", "P99", "VS LIBCLUSTER");
    for (const struct entrant *row = entrants; row < entrants + count; row++) {
        if (row->c != first->c)
            first = row;
        print_row(row, first);
    }
    return fflush(stdout) == 0 || complain("cannot write the results: %m");
}

static json_t *row_to_json(const struct entrant *row) {
    bool has_p99 = row->c->unit == UNIT_NS && !row->skipped;

    return json_pack("{ss ss ss so so* ss*}", "case", row->c->name, "impl", row->contender->impl,
                     "unit", units[row->c->unit].name, "median",
                     row->skipped ? json_null() : json_real(row->median), "p99",
                     has_p99 ? json_real(row->p99) : NULL, "skipped", row->skipped);
}

bool report_json(const struct entrant entrants[], size_t count) {
    json_t *rows = json_array();
    bool ok = true;

    for (size_t i = 0; i < count; i++)
        ok &= json_array_append_new(rows, row_to_json(&entrants[i])) == 0;

    ok = ok && json_dumpf(rows, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(6)) == 0;
    json_decref(rows);
    return (ok && putchar('\n') != EOF && fflush(stdout) == 0) ||
           complain("cannot write the results: %m");
}
