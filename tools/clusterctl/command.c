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

static const struct command *const commands[] = {COMMANDS(COMMAND_ADDRESS) NULL};

const struct command *command_find(const char *name) {
    struct suggestion suggestion = {name};

    for (const struct command *const *command = commands; *command; command++) {
        if (strcmp((*command)->name, name) == 0)
            return *command;
        suggestion_offer(&suggestion, (*command)->name);
    }

    if (suggestion_likely(&suggestion))
        output_diagnostic("unknown command '%s'; did you mean '%s'?", name, suggestion.nearest);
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

static int unknown_option(const struct command *command, const char *word) {
    struct suggestion suggestion = {word + strspn(word, "-")};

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

/* Takes the option at **cursor, and moves the cursor on to its value if that is a separate word. */
static int parse_option(struct invocation *invocation, char ***cursor) {
    const struct command *command = invocation->command;
    char *word = **cursor;
    char *value = strchr(word, '=');

    if (value)
        *value++ = '\0';

    if (command->json && strcmp(word, "--json") == 0) {
        invocation->json = true;
        return value ? usage_error(command, "--json takes no value") : 0;
    }

    int index = word[1] == '-' ? option_index(command, word + 2) : -1;
    if (index < 0)
        return unknown_option(command, word);
    if (invocation->values[index])
        return usage_error(command, "%s is given twice", word);

    const struct command_option *option = &command->options[index];
    if (!option->value) {
        invocation->values[index] = "";
        return value ? usage_error(command, "%s takes no value", word) : 0;
    }

    if (!value)
        value = *++*cursor;
    if (!value || !value[0])
        return usage_error(command, "%s needs a value: %s %s", word, word, option->value);
    invocation->values[index] = value;
    return 0;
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
