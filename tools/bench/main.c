/* cluster-bench: libcluster beside what it competes with, in one run. */
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "report.h"

#define ROUNDS_DEFAULT 20
#define ROUNDS_MAX     1000
#define CASES_MAX      64
#define ENTRANTS_MAX   (8 * CASES_MAX)
#define EXIT_USAGE     2

static int print_usage(FILE *to, int status) {
    fprintf(to,
            "Usage: cluster-bench [--json] [--only CASE,...] [--rounds N]\n"
            "\n"
            "Measures libcluster and its peers, which take turns for N rounds (%d).\n"
            "\n",
            ROUNDS_DEFAULT);
    for (size_t i = 0; bench_cases[i]; i++)
        fprintf(to, "  %-18s %s\n", bench_cases[i]->name, bench_cases[i]->summary);
    return status;
}

static bool choose_cases(char *names, bool chosen[CASES_MAX]) {
    for (const char *name; (name = strsep(&names, ","));) {
        size_t i = 0;

        while (bench_cases[i] && strcmp(bench_cases[i]->name, name) != 0)
            i++;
        if (!bench_cases[i])
            return complain("there is no case '%s'; --help lists them", name);
        chosen[i] = true;
    }
    return true;
}

static bool parse_rounds(const char *text, size_t *ret) {
    char *end;

    *ret = strtoul(text, &end, 10);
    return (*end == '\0' && *ret >= 1 && *ret <= ROUNDS_MAX) ||
           complain("--rounds takes a number from 1 to %d", ROUNDS_MAX);
}

static bool run(const bool chosen[CASES_MAX], size_t rounds, bool json) {
    static struct entrant entrants[ENTRANTS_MAX];
    size_t count = 0;

    for (size_t i = 0; bench_cases[i]; i++) {
        const struct bench_case *c = bench_cases[i];

        for (size_t k = 0; c->contenders[k] && (!chosen || chosen[i]); k++)
            entrants[count++] = (struct entrant){c, c->contenders[k]};
    }

    return measure(entrants, count, rounds) && (json ? report_json : report_table)(entrants, count);
}

int main(int argc, char *argv[]) {
    static const struct option options[] = {
        {"json", no_argument, NULL, 'j'},
        {"only", required_argument, NULL, 'o'},
        {"rounds", required_argument, NULL, 'r'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    bool chosen[CASES_MAX] = {0};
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
        case 'h':
            return print_usage(stdout, EXIT_SUCCESS);
        default:
            return print_usage(stderr, EXIT_USAGE);
        }
    }

    if (optind < argc)
        return print_usage(stderr, EXIT_USAGE);
    return !run(only ? chosen : NULL, rounds, json);
}
