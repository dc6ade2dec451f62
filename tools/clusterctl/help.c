/* Help comes from the same descriptions as parsing does, so the two can't disagree. */
#include "help.h"

#include <string.h>

#define USAGE "Usage: clusterctl"

#define LINE_WIDTH    80
#define PART_SIZE     64
#define COMMAND_WIDTH 14
#define OPTION_WIDTH  20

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
    fputs(USAGE " COMMAND [OPTION...] [ARGUMENT...]\n\n"
                "Signs manifests, and creates, inspects and revokes the clusters of clusterd.\n",
          stream);
    for (size_t i = 0; i < ARRAY_SIZE(groups); i++) {
        fprintf(stream, "\n%s:\n", groups[i].heading);
        for (const struct command *const *command = groups[i].commands; *command; command++)
            fprintf(stream, "  %-*s %s\n", COMMAND_WIDTH, (*command)->name, (*command)->summary);
    }
    fputs("\n'clusterctl COMMAND --help' describes one, and --version gives the version.\n"
          "The exit status is 0 on success, 1 on failure and 2 on wrong usage.\n",
          stream);
}

static const char *spell_option(const struct command_option *option, char text[PART_SIZE]) {
    snprintf(text, PART_SIZE, "--%s%s%s", option->name, option->value ? " " : "",
             option->value ?: "");
    return text;
}

/* A usage line that would be too long goes on below the command's name. */
static void print_part(FILE *stream, size_t *column, const char *part, bool optional) {
    size_t width = 1 + strlen(part) + (optional ? strlen("[]") : 0);

    if (*column + width > LINE_WIDTH) {
        *column = strlen(USAGE);
        fprintf(stream, "\n%*s", (int)*column, "");
    }
    fprintf(stream, optional ? " [%s]" : " %s", part);
    *column += width;
}

void help_print_usage(FILE *stream, const struct command *command) {
    size_t column = strlen(USAGE);
    char text[PART_SIZE];

    fputs(USAGE, stream);
    print_part(stream, &column, command->name, false);
    for (int i = 0; i < COMMAND_OPTIONS_MAX && command->options[i].name; i++)
        print_part(stream, &column, spell_option(&command->options[i], text),
                   !command->options[i].required);
    if (command->json)
        print_part(stream, &column, "--json", true);
    if (command->arguments)
        print_part(stream, &column, command->arguments, false);
    if (command->takes_program)
        print_part(stream, &column, "-- COMMAND...", false);
    fputc('\n', stream);
}

static void print_option(const struct command_option *option) {
    char text[PART_SIZE];

    printf("  ");
    int used = option->letter ? printf("-%c, ", option->letter) : 0;
    printf("%-*s  %s\n", OPTION_WIDTH - used, spell_option(option, text), option->help);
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
        print_option(&option_json);
    print_option(&option_help);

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
