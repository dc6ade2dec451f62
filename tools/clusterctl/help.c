/* Help comes from the same descriptions as parsing does, so the two can't disagree. */
#include "help.h"

#include <string.h>

#define COMMAND_WIDTH 14
#define OPTION_WIDTH  22

#define GROUP(heading, list)                       \
    {                                              \
        heading, (const struct command *const[]) { \
            list(COMMAND_ADDRESS) NULL             \
        }                                          \
    }

static const struct {
    const char *heading;
    const struct command *const *commands;
} groups[] = {
    GROUP("Manifest Commands", MANIFEST_COMMANDS), GROUP("Cluster Commands", CLUSTER_COMMANDS),
    GROUP("Monitoring Commands", WATCH_COMMANDS),  GROUP("State Folder Commands", STATE_COMMANDS),
    GROUP("Other Commands", OTHER_COMMANDS),
};

bool help_is_option(const char *word) {
    return strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0;
}

void help_print_overview(FILE *stream) {
    fputs("Usage: clusterctl COMMAND [OPTION...] [ARGUMENT...]\n\n"
          "Signs manifests, and creates, inspects and revokes the clusters of clusterd.\n",
          stream);
    for (size_t i = 0; i < ARRAY_SIZE(groups); i++) {
        fprintf(stream, "\n%s:\n", groups[i].heading);
        for (const struct command *const *command = groups[i].commands; *command; command++)
            fprintf(stream, "  %-*s %s\n", COMMAND_WIDTH, (*command)->name, (*command)->summary);
    }
    fputs("\n'clusterctl COMMAND --help' describes one, and 'clusterctl --version' gives the "
          "version.\nThe exit status is 0 on success, 1 on failure and 2 on wrong usage.\n",
          stream);
}

static int print_option_name(FILE *stream, const struct command_option *option) {
    if (option->value)
        return fprintf(stream, "--%s %s", option->name, option->value);
    return fprintf(stream, "--%s", option->name);
}

void help_print_usage(FILE *stream, const struct command *command) {
    fprintf(stream, "Usage: clusterctl %s", command->name);
    for (int i = 0; i < COMMAND_OPTIONS_MAX && command->options[i].name; i++) {
        const struct command_option *option = &command->options[i];

        fputs(option->required ? " " : " [", stream);
        print_option_name(stream, option);
        fputs(option->required ? "" : "]", stream);
    }
    fprintf(stream, "%s%s%s%s\n", command->json ? " [--json]" : "", command->arguments ? " " : "",
            command->arguments ?: "", command->takes_program ? " -- COMMAND..." : "");
}

static void print_option(const struct command_option *option) {
    printf("  ");
    int width = print_option_name(stdout, option);
    printf("%*s %s\n", width < OPTION_WIDTH ? OPTION_WIDTH - width : 0, "", option->help);
}

static void print_indented(const char *lines) {
    while (*lines) {
        size_t length = strcspn(lines, "\n");

        printf("  %.*s\n", (int)length, lines);
        lines += length + (lines[length] == '\n');
    }
}

void help_print_command(const struct command *command) {
    help_print_usage(stdout, command);
    if (command->description)
        printf("\n%s", command->description);
    else
        printf("\n%s.\n", command->summary);

    printf("\nOptions:\n");
    for (int i = 0; i < COMMAND_OPTIONS_MAX && command->options[i].name; i++)
        print_option(&command->options[i]);
    if (command->json)
        print_option(&(struct command_option){"json", NULL, "Print the result as JSON"});
    print_option(&(struct command_option){"help", NULL, "Show this help"});

    if (command->examples) {
        printf("\nExamples:\n");
        print_indented(command->examples);
    }
}

static int run_help(const struct invocation *invocation) {
    if (invocation->n_arguments == 0) {
        help_print_overview(stdout);
        return EXIT_SUCCESS;
    }

    const struct command *command = command_find(invocation->arguments[0]);
    if (!command)
        return EXIT_USAGE;

    help_print_command(command);
    return EXIT_SUCCESS;
}

const struct command command_help = {
    .name = "help",
    .arguments = "[COMMAND]",
    .summary = "List the commands, or describe one",
    .examples = "clusterctl help sign\n",
    .max_arguments = 1,
    .run = run_help,
};
