/* What may come next follows from a command's description: CLUSTER in its usage offers clusters. */
#include "complete.h"

#include <stdio.h>
#include <string.h>

#include "output.h"
#include "remote.h"
#include "values.h"

/* A daemon that hangs must not freeze the user's shell. */
#define DAEMON_TIMEOUT_NS CLUSTER_SEC

/* The words before the cursor, as far as they make sense. */
struct line {
    const struct command *command;
    const char *cluster; /* its first argument */
    size_t n_arguments;
    bool options_ended;
    bool has_json;
    bool has_option[COMMAND_OPTIONS_MAX];
    const struct command_option *pending; /* whose value is at the cursor */

    const char *word; /* at the cursor */
    int kept;         /* how much of that, such as "--channel=", goes before each offer */
};

static void offer(const struct line *line, const char *word, const char *description) {
    output_part(STYLE_PLAIN, "%.*s%s", line->kept, line->word, word);
    if (description)
        putchar('\t');
    output_line("%s", description ?: "");
}

static void offer_commands(struct line *line) {
    for (const struct command *const *command = commands; *command; command++)
        offer(line, (*command)->name, (*command)->summary);
}

static json_t *ask(const char *operation, const char *cluster) {
    json_t *answer = NULL;

    remote_glance(operation, cluster, DAEMON_TIMEOUT_NS, &answer);
    return answer;
}

static void offer_clusters(struct line *line) {
    json_auto_t *clusters = ask("list", NULL);
    const json_t *cluster;
    size_t i;

    json_array_foreach (clusters, i, cluster)
        offer(line, json_text_at(cluster, "name"), json_text_at(cluster, "state"));
}

/* The instances of a role follow each other. */
static void offer_roles(struct line *line) {
    json_auto_t *status = ask("status", line->cluster);
    const char *previous = "";
    const json_t *member;
    size_t i;

    json_array_foreach (json_object_get(status, "members"), i, member) {
        if (strcmp(json_text_at(member, "role"), previous) != 0)
            offer(line, json_text_at(member, "role"), json_text_at(member, "lifecycle"));
        previous = json_text_at(member, "role");
    }
}

static void offer_channels(struct line *line) {
    json_auto_t *status = line->cluster ? ask("status", line->cluster) : NULL;
    char pair[2 * CONTROL_NAME_SIZE];
    const json_t *channel;
    size_t i;

    json_array_foreach (json_object_get(status, "declared_channels"), i, channel) {
        snprintf(pair, sizeof(pair), "%s:%s", json_text_at(channel, "host"),
                 json_text_at(channel, "guest"));
        offer(line, pair, NULL);
    }
}

static void offer_types(struct line *line) {
    const char *comma = strrchr(line->word, ',');
    char types[] = VALUE_TYPES;

    if (comma)
        line->kept = (int)(comma + 1 - line->word);
    for (char *rest, *type = strtok_r(types, ", ", &rest); type; type = strtok_r(NULL, ", ", &rest))
        offer(line, type, NULL);
}

static void offer_options(struct line *line) {
    const struct command *command = line->command;
    char word[64];

    for (int i = 0; i < COMMAND_OPTIONS_MAX && command->options[i].name; i++) {
        snprintf(word, sizeof(word), "--%s", command->options[i].name);
        if (!line->has_option[i])
            offer(line, word, command->options[i].help);
    }
    if (command->json && !line->has_json)
        offer(line, "--json", option_json.help);
    offer(line, "--help", option_help.help);
    if (command->takes_program && line->n_arguments >= command->min_arguments)
        offer(line, "--", "The command to run follows");
}

static const struct placeholder {
    const char *name;
    const char *answer;
    void (*offer)(struct line *line);
} placeholders[] = {
    {"CLUSTER", "words", offer_clusters},
    {"ROLE", "words", offer_roles},
    {"HOST:GUEST", "words", offer_channels},
    {"TYPE,...", "words", offer_types},
    {"COMMAND", "words", offer_commands},
    {"DIR", "folders"},
    {"FILE", "files"},
    {"KEY", "files"},
    {"PREFIX", "files"},
    {"SEGMENT", "files"},
};

/* `name` may be followed by the rest of a usage line. */
static void complete_value(struct line *line, const char *name) {
    size_t length = strcspn(name, "] ");

    for (size_t i = 0; i < ARRAY_SIZE(placeholders); i++) {
        const struct placeholder *known = &placeholders[i];

        if (strlen(known->name) == length && strncmp(known->name, name, length) == 0) {
            puts(known->answer);
            if (known->offer)
                known->offer(line);
            return;
        }
    }
    puts("words");
}

/* The usage line from the argument at the cursor on, or "" if there are no more. */
static const char *next_argument(const struct line *line) {
    const char *rest = line->command->arguments ?: "";

    for (size_t i = 0; i < line->n_arguments; i++) {
        rest += strcspn(rest, " ");
        rest += *rest == ' ';
    }
    return rest + (*rest == '[');
}

/* Returns the option that a word names last, and whether the word holds its value too. */
static const struct command_option *take_option(struct line *line, const char *word,
                                                bool *ret_has_value) {
    const struct command_option *option = NULL;
    const char *rest = word + 1;

    do {
        option = command_option_at(line->command, word, &rest);
        if (option)
            line->has_option[option - line->command->options] = true;
    } while (option && !option->value && word[1] != '-' && *rest);

    line->has_json |= strcmp(word, "--json") == 0;
    *ret_has_value = *rest;
    return option;
}

static void take_word(struct line *line, const char *word) {
    bool has_value;

    if (line->pending) {
        line->pending = NULL;
    } else if (line->options_ended || word[0] != '-' || word[1] == '\0') {
        if (line->n_arguments++ == 0)
            line->cluster = word;
    } else if (strcmp(word, "--") == 0) {
        line->options_ended = true;
    } else {
        const struct command_option *option = take_option(line, word, &has_value);

        line->pending = option && option->value && !has_value ? option : NULL;
    }
}

static void complete_word(struct line *line) {
    bool is_option = line->word[0] == '-' && !line->options_ended;
    const char *equals = strchr(line->word, '=');
    bool has_value;

    if (line->options_ended && line->command->takes_program) {
        puts("program");
    } else if (line->pending) {
        complete_value(line, line->pending->value);
    } else if (is_option && equals) {
        const struct command_option *option = take_option(line, line->word, &has_value);

        line->kept = (int)(equals + 1 - line->word);
        complete_value(line, option && option->value ? option->value : "");
    } else if (is_option || (!line->options_ended && next_argument(line)[0] == '\0')) {
        puts("words");
        offer_options(line);
    } else {
        complete_value(line, next_argument(line));
    }
}

int complete_run(char **words) {
    if (!words[0])
        return EXIT_USAGE;

    struct line line = {.command = command_named(words[0]), .word = words[0]};
    if (!words[1] && words[0][0] == '-') {
        puts("words");
        offer(&line, "--help", "List the commands");
        offer(&line, "--version", "Show the version");
    } else if (!words[1]) {
        complete_value(&line, "COMMAND");
    } else if (!line.command) {
        puts("words");
    } else {
        for (words++; words[1]; words++)
            take_word(&line, words[0]);
        line.word = words[0];
        complete_word(&line);
    }
    return EXIT_SUCCESS;
}
