/* cluster-bench: libcluster beside what it competes with, in one run. */
#include <getopt.h>
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bench.h"

#define ROUNDS_DEFAULT 40
#define ROUNDS_MAX     1000
#define EXIT_USAGE     2

static const char usage[] =
    "Usage: cluster-bench [--json] [--only CASE,...] [--rounds N]\n"
    "\n"
    "Measures libcluster and its peers between two processes, in N turns (40).\n"
    "  rtt-small   24 bytes there and back\n";

/* The first of each case is what the others are compared with. */
static const struct contender *const contenders[] = {
    &rtt_small_libcluster,
    &rtt_small_floor,
    &rtt_small_unix,
};

#define COUNT (sizeof(contenders) / sizeof(contenders[0]))

static bool choose_cases(char *names, bool chosen[COUNT]) {
    for (const char *name; (name = strsep(&names, ","));) {
        bool known = false;

        for (size_t i = 0; i < COUNT; i++) {
            if (strcmp(contenders[i]->case_name, name) == 0)
                known = chosen[i] = true;
        }
        if (!known)
            return complain("there is no case '%s'; --help lists them", name);
    }
    return true;
}

static bool parse_rounds(const char *text, size_t *ret) {
    char *end;

    *ret = strtoul(text, &end, 10);
    return (*end == '\0' && *ret >= 1 && *ret <= ROUNDS_MAX) ||
           complain("--rounds takes a number from 1 to %d", ROUNDS_MAX);
}

static bool print_json(const struct contender *const run[], const struct result results[],
                       size_t count) {
    json_t *rows = json_array();
    bool ok = true;

    for (size_t i = 0; i < count; i++)
        ok &= json_array_append_new(rows,
                                    json_pack("{ss ss ss sf sf}", "case", run[i]->case_name, "impl",
                                              run[i]->impl, "unit", "ns", "median",
                                              results[i].median_ns, "p99", results[i].p99_ns)) == 0;

    ok = ok && json_dumpf(rows, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(6)) == 0;
    json_decref(rows);
    return (ok && putchar('\n') != EOF) || complain("cannot write the results");
}

static void print_table(const struct contender *const run[], const struct result results[],
                        size_t count) {
    size_t first = 0;

    printf("%-12s %-12s %12s %12s %14s\n", "CASE", "IMPL", "MEDIAN", "P99", "VS LIBCLUSTER");
    for (size_t i = 0; i < count; i++) {
        if (strcmp(run[i]->case_name, run[first]->case_name) != 0)
            first = i;
        printf("%-12s %-12s %9.0f ns %9.0f ns %13.2fx\n", run[i]->case_name, run[i]->impl,
               results[i].median_ns, results[i].p99_ns,
               results[i].median_ns / results[first].median_ns);
    }
}

static bool run_bench(const bool chosen[COUNT], size_t rounds, bool json) {
    const struct contender *run[COUNT];
    struct result results[COUNT];
    size_t count = 0;

    for (size_t i = 0; i < COUNT; i++) {
        if (!chosen || chosen[i])
            run[count++] = contenders[i];
    }

    if (!choose_cores())
        return complain("these cases need two cores, and this process may use only one");
    if (!measure(run, count, rounds, results))
        return false;
    if (json)
        return print_json(run, results, count);

    print_table(run, results, count);
    return true;
}

int main(int argc, char *argv[]) {
    static const struct option options[] = {
        {"json", no_argument, NULL, 'j'},
        {"only", required_argument, NULL, 'o'},
        {"rounds", required_argument, NULL, 'r'},
        {"serve", required_argument, NULL, 's'}, /* how clusterd starts us as the server */
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    bool chosen[COUNT] = {0};
    bool only = false;
    bool json = false;
    size_t rounds = ROUNDS_DEFAULT;

    for (int option; (option = getopt_long(argc, argv, "h", options, NULL)) >= 0;) {
        switch (option) {
        case 'j':
            json = true;
            break;
        case 'o':
            only = true;
            if (!choose_cases(optarg, chosen))
                return EXIT_USAGE;
            break;
        case 'r':
            if (!parse_rounds(optarg, &rounds))
                return EXIT_USAGE;
            break;
        case 's':
            return libcluster_serve((int)strtol(optarg, NULL, 10));
        case 'h':
            return fputs(usage, stdout) < 0;
        default:
            fputs(usage, stderr);
            return EXIT_USAGE;
        }
    }

    if (optind < argc) {
        fputs(usage, stderr);
        return EXIT_USAGE;
    }
    return !run_bench(only ? chosen : NULL, rounds, json);
}
