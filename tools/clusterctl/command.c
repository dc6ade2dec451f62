/*
 * Parses a command line by its command's description. Unlike getopt_long(), this takes no
 * abbreviations, which a later option would break, and it can suggest what a typo meant.
 */
#include "command.h"

#include <assert.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "base/error.h"
#include "help.h"
#include "manifest/text.h"
#include "output.h"

const struct command *const commands[] = {COMMANDS(COMMAND_ADDRESS) NULL};

const struct command_option option_json = {"json", NULL, "Print the result as JSON"};
const struct command_option option_help = {"help", NULL, "Show this help", .letter = 'h'};

/* What other tools call these. By spelling alone, "show" would be taken for a slip of "stop". */
static const char *const habits[][2] = {
    {"daemon-reload", "refresh"},
    {"delete", "revoke"},
    {"describe", "status"},
    {"destroy", "revoke"},
    {"diff", "plan"},
    {"disable", "apply"},
    {"down", "revoke"},
    {"enable", "apply"},
    {"exec", "join"},
    {"history", "events"},
    {"info", "status"},
    {"is-active", "status"},
    {"journal", "logs"},
    {"kill", "stop"},
    {"lint", "check"},
    {"list-units", "list"},
    {"ls", "list"},
    {"ps", "list"},
    {"reexec", "daemon-reexec"},
    {"reload", "apply"},
    {"remove", "revoke"},
    {"reset-failed", "reset"},
    {"rm", "revoke"},
    {"show", "status"},
    {"tail", "logs"},
    {"undo", "rollback"},
    {"up", "run"},
    {"validate", "check"},
    {"version", "--version"},
};

const struct command *command_named(const char *name) {
    const struct command *const *command = commands;

    while (*command && strcmp((*command)->name, name) != 0)
        command++;
    return *command;
}

static const char *guess_command(const char *name) {
    struct suggestion suggestion = {name};

    for (size_t i = 0; i < ARRAY_SIZE(habits); i++)
        if (strcmp(habits[i][0], name) == 0)
            return habits[i][1];

    for (const struct command *const *command = commands; *command; command++)
        suggestion_offer(&suggestion, (*command)->name);
    suggestion_offer(&suggestion, "--help");
    suggestion_offer(&suggestion, "--version");
    return suggestion_likely(&suggestion);
}

const struct command *command_find(const char *name) {
    const struct command *command = command_named(name);
    if (command)
        return command;

    const char *guess = guess_command(name);
    if (guess)
        output_diagnostic("unknown command '%s'; did you mean '%s'?", name, guess);
    else if (name[0] == '-')
        output_diagnostic("a command must come before '%s'; 'clusterctl --help' lists them", name);
    else
        output_diagnostic("unknown command '%s'; 'clusterctl --help' lists them", name);
    return NULL;
}

int usage_error(const struct command *command, const char *format, ...) {
    char text[ERROR_TEXT_MAX];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);

    output_diagnostic("%s", text);
    help_print_usage(stderr, command);
    fprintf(stderr, "See 'clusterctl %s --help' for more.\n", command->name);
    return EXIT_USAGE;
}

static int option_index(const struct command *command, const char *name) {
    for (int i = 0; i < COMMAND_OPTIONS_MAX && command->options[i].name; i++)
        if (strcmp(command->options[i].name, name) == 0)
            return i;
    return -1;
}

const char *invocation_option(const struct invocation *invocation, const char *name) {
    int index = option_index(invocation->command, name);

    assert(index >= 0);
    return invocation->values[index];
}

int invocation_number(const struct invocation *invocation, const char *name, uint64_t *ret) {
    const char *text = invocation_option(invocation, name);

    if (!text)
        return 0;
    if (text[strspn(text, "0123456789")] != '\0')
        return usage_error(invocation->command, "--%s takes a number, not '%s'", name, text);

    *ret = strtoull(text, NULL, 10);
    return 1;
}

const struct command_option *command_option_at(const struct command *command, const char *word,
                                               const char **rest) {
    bool is_long = word[1] == '-';
    const char *name = is_long ? word + 2 : *rest;
    size_t length = is_long ? strcspn(name, "=") : 1;

    *rest = name + length;
    for (int i = 0; i < COMMAND_OPTIONS_MAX && command->options[i].name; i++) {
        const struct command_option *option = &command->options[i];

        if (is_long ? strlen(option->name) == length && strncmp(option->name, name, length) == 0
                    : option->letter == name[0])
            return option;
    }
    return NULL;
}

static int unknown_option(const struct command *command, char *word) {
    struct suggestion suggestion = {word + strspn(word, "-")};

    word[strcspn(word, "=")] = '\0';
    suggestion_offer(&suggestion, "help");
    if (command->json)
        suggestion_offer(&suggestion, "json");
    for (int i = 0; i < COMMAND_OPTIONS_MAX && command->options[i].name; i++)
        suggestion_offer(&suggestion, command->options[i].name);

    if (suggestion_likely(&suggestion))
        return usage_error(command, "unknown option '%s'; did you mean '--%s'?", word,
                           suggestion.nearest);
    return usage_error(command, "%s has no option '%s'", command->name, word);
}

/* `attached` is a value in the option's own word, or NULL. Else the cursor moves on to the value.
 */
static int set_option(struct invocation *invocation, const struct command_option *option,
                      const char *attached, char ***cursor) {
    const struct command *command = invocation->command;
    const char **slot = &invocation->values[option - command->options];

    if (*slot)
        return usage_error(command, "--%s is given twice", option->name);
    if (!option->value) {
        *slot = "";
        return attached ? usage_error(command, "--%s takes no value", option->name) : 0;
    }

    *slot = attached ?: *++*cursor;
    if (!*slot || !**slot)
        return usage_error(command, "--%s needs a value: --%s %s", option->name, option->name,
                           option->value);
    return 0;
}

/* Takes "--name", "--name=value" or letters such as "-fn5" at **cursor. */
static int parse_option(struct invocation *invocation, char ***cursor) {
    const struct command *command = invocation->command;
    char *word = **cursor;
    const char *rest = word + 1;

    if (command->json && strncmp(word, "--json=", strlen("--json=")) == 0)
        return usage_error(command, "--json takes no value");
    if (command->json && strcmp(word, "--json") == 0) {
        invocation->json = true;
        return 0;
    }

    for (;;) {
        const struct command_option *option = command_option_at(command, word, &rest);
        if (!option)
            return unknown_option(command, word);
        if (word[1] == '-')
            return set_option(invocation, option, *rest ? rest + 1 : NULL, cursor);
        if (option->value || !*rest)
            return set_option(invocation, option, *rest ? rest : NULL, cursor);

        int status = set_option(invocation, option, NULL, cursor);
        if (status != 0)
            return status;
    }
}

/* Gathers the arguments at the front of `words`, over the options that were among them. */
static int parse_words(struct invocation *invocation, char **words) {
    bool options_ended = false;

    for (char **cursor = words; *cursor && !invocation->program; cursor++) {
        char *word = *cursor;

        if (options_ended || word[0] != '-' || word[1] == '\0') {
            words[invocation->n_arguments++] = word;
        } else if (strcmp(word, "--") != 0) {
            int status = parse_option(invocation, &cursor);
            if (status != 0)
                return status;
        } else if (invocation->command->takes_program) {
            invocation->program = cursor + 1;
        } else {
            options_ended = true;
        }
    }

    words[invocation->n_arguments] = NULL;
    invocation->arguments = words;
    return 0;
}

static int check_complete(const struct invocation *invocation) {
    const struct command *command = invocation->command;

    if (invocation->n_arguments < command->min_arguments)
        return usage_error(command, "%s needs %s", command->name, command->arguments);
    if (command->takes_program && (!invocation->program || !invocation->program[0]))
        return usage_error(command, "%s needs a command to run, after '--'", command->name);
    if (invocation->n_arguments > command->max_arguments)
        return usage_error(command, "unexpected argument '%s'",
                           invocation->arguments[command->max_arguments]);

    for (int i = 0; i < COMMAND_OPTIONS_MAX; i++) {
        const struct command_option *option = &command->options[i];

        if (option->required && !invocation->values[i])
            return usage_error(command, "%s needs --%s %s", command->name, option->name,
                               option->value);
    }
    return 0;
}

static bool asks_for_help(char **words) {
    for (; *words && strcmp(*words, "--") != 0; words++)
        if (help_is_option(*words))
            return true;
    return false;
}

int command_run(const struct command *command, char **words) {
    struct invocation invocation = {command};

    if (asks_for_help(words)) {
        help_print_command(command);
        return EXIT_SUCCESS;
    }

    int status = parse_words(&invocation, words);
    if (status == 0)
        status = check_complete(&invocation);
    if (status == 0)
        status = command->run(&invocation);
    if (status >= 0)
        return status;

    output_diagnostic("%s", cluster_strerror(status));
    return EXIT_FAILURE;
}
