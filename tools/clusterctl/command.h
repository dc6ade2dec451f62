/*
 * What a clusterctl command is. Each describes itself, and the frame derives from that its option
 * parsing, its --help and its usage errors. To add one, define it and list it in a group below.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/macros.h"

/* In the order that --help shows them. X(name) stands for `const struct command command_name`. */
/* clang-format off */
#define MANIFEST_COMMANDS(X) X(check) X(foreground) X(keygen) X(sign) X(verify)
#define CLUSTER_COMMANDS(X)  X(list) X(status) X(create) X(start) X(stop) X(restart) X(revoke) \
                             X(reset) X(join) X(call)
#define WATCH_COMMANDS(X)    X(top) X(logs) X(events) X(crashes) X(metrics) X(graph) X(record)
#define STATE_COMMANDS(X)    X(init) X(plan) X(apply) X(import) X(rollback) X(refresh)
#define OTHER_COMMANDS(X)    X(doctor) X(reexec) X(inspect) X(help)

#define COMMANDS(X) \
    MANIFEST_COMMANDS(X) CLUSTER_COMMANDS(X) WATCH_COMMANDS(X) STATE_COMMANDS(X) OTHER_COMMANDS(X)
/* clang-format on */

#define EXIT_USAGE 2

#define COMMAND_OPTIONS_MAX 8
#define COMMAND_ANY_NUMBER  SIZE_MAX

struct command_option {
    const char *name;  /* without the dashes */
    const char *value; /* what --help calls its value, or NULL if it takes none */
    const char *help;
    bool required;
    char letter; /* a short form, as journalctl has it; or 0 */
};

/* Those that the frame adds. */
extern const struct command_option option_json, option_help;

/* A command line, checked against its command. */
struct invocation {
    const struct command *command;
    char **arguments; /* ends in NULL, so an optional one that is absent reads as NULL */
    size_t n_arguments;
    char **program; /* what follows "--" if the command `takes_program`; ends in NULL */
    bool json;
    const char *values[COMMAND_OPTIONS_MAX];
};

struct command {
    const char *name;
    const char *arguments;   /* for the usage line, such as "CLUSTER [ROLE]" */
    const char *summary;     /* a few words for the list of commands */
    const char *description; /* whole lines, or NULL */
    const char *examples;    /* whole lines, or NULL */
    struct command_option options[COMMAND_OPTIONS_MAX];
    size_t min_arguments;
    size_t max_arguments;
    bool takes_program; /* it needs "-- COMMAND..." after its arguments */
    bool json;          /* it takes --json */

    /* Returns an exit status, or a negative errno whose text is printed before exiting with 1. */
    int (*run)(const struct invocation *invocation);
};

#define COMMAND_DECLARE(name) extern const struct command command_##name;
COMMANDS(COMMAND_DECLARE)

#define COMMAND_ADDRESS(name) &command_##name,

/* Ends in NULL. */
extern const struct command *const commands[];

/* NULL if there is none. */
const struct command *command_named(const char *name);

/* Returns NULL after saying so on stderr, with a suggestion. */
const struct command *command_find(const char *name);

/*
 * The option that `word` names, or NULL. In "-fn" it is the letter at *rest. Moves *rest past the
 * name or the letter.
 */
const struct command_option *command_option_at(const struct command *command, const char *word,
                                               const char **rest);

/* Parses what follows the command's name, reordering it, and runs it. Returns the exit status. */
int command_run(const struct command *command, char **words);

/* The value of one of the command's options: "" if it takes none, NULL if it was not given. */
const char *invocation_option(const struct invocation *invocation, const char *name);

/* An option's number: 1 if it is given, 0 if not, or EXIT_USAGE after having said why. */
int invocation_number(const struct invocation *invocation, const char *name, uint64_t *ret);

/* Says what is wrong with the command line and where help is. Returns EXIT_USAGE. */
int usage_error(const struct command *command, const char *format, ...) PRINTF(2, 3);
