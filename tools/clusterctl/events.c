/* events: the audit trail. It prints whatever fields an event has, so a new kind needs nothing. */
#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/fd.h"
#include "manifest/text.h"
#include "output.h"
#include "remote.h"

/* A storm of events comes in batches, so following stays within the daemon's limit on requests. */
#define FOLLOW_PAUSE_NS (10 * CLUSTER_MSEC)

struct event {
    long long sequence;
    json_t *fields;
};

struct events {
    struct event *items;
    size_t count;
};

static void events_deinit(struct events *events) {
    for (size_t i = 0; i < events->count; i++)
        json_decref(events->items[i].fields);
    free(events->items);
}

static int compare_events(const void *a, const void *b) {
    long long first = ((const struct event *)a)->sequence;
    long long second = ((const struct event *)b)->sequence;

    return (first > second) - (first < second);
}

/* The daemon sends its logs one after the other. A line that a full disk spoilt is passed over. */
static int events_parse(char *text, struct events *events) {
    size_t n_lines = 0;

    for (const char *at = text; (at = strchr(at, '\n')); at++)
        n_lines++;

    events->items = calloc(n_lines + 1, sizeof(*events->items));
    if (!events->items)
        return error_no_memory();

    for (char *line; (line = strsep(&text, "\n"));) {
        json_t *fields = json_loads(line, 0, NULL);

        if (fields)
            events->items[events->count++] =
                (struct event){json_number_at(fields, "sequence"), fields};
    }
    qsort(events->items, events->count, sizeof(*events->items), compare_events);
    return 0;
}

/* These are in the heading, or are only for programs. */
static bool is_left_out(const char *key) {
    static const char *const keys[] = {"sequence", "version", "time",
                                       "kind",     "cluster", "monotonic_ns"};

    for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
        if (strcmp(key, keys[i]) == 0)
            return true;
    return false;
}

static void write_value(FILE *stream, const json_t *value) {
    const char *text = json_string_value(value);

    if (text && text[0] != '\0' && !strpbrk(text, " \"="))
        fputs(text, stream);
    else
        json_dumpf(value, stream, JSON_COMPACT | JSON_ENCODE_ANY);
}

/* Who asked is an object, and is shown as "by.uid=0 by.pid=7". */
static void write_fields(FILE *stream, const char *outer, json_t *object) {
    json_t *value;
    const char *key;

    json_object_foreach (object, key, value) {
        if (json_is_null(value) || (!outer && is_left_out(key)))
            continue;
        if (!outer && json_is_object(value)) {
            write_fields(stream, key, value);
            continue;
        }
        fprintf(stream, " %s%s%s=", outer ?: "", outer ? "." : "", key);
        write_value(stream, value);
    }
}

static int print_event(json_t *event) {
    const char *kind = json_text_at(event, "kind");
    CLEANUP(freep) char *details = NULL;
    size_t size;

    FILE *stream = open_memstream(&details, &size);
    if (!stream)
        return error_no_memory();

    write_fields(stream, NULL, event);
    if (fclose(stream) != 0)
        return error_no_memory();

    output_part(STYLE_PLAIN, "%s ", json_text_at(event, "time"));
    output_part(style_of_word(kind), "%-9s", kind);
    output_line(" %s%s", json_text_at(event, "cluster"), details);
    return 0;
}

static bool is_wanted(const struct invocation *invocation, const json_t *event) {
    const char *cluster = invocation->arguments[0];

    return !cluster || strcmp(json_text_at(event, "cluster"), cluster) == 0;
}

/* It is no error, since the trail outlives clusters, and one that is followed may be yet to come.
 */
static void point_out_absence(const char *cluster, const struct events *events) {
    struct suggestion suggestion = {cluster};

    for (size_t i = 0; i < events->count; i++)
        if (json_has(events->items[i].fields, "generation"))
            suggestion_offer(&suggestion, json_text_at(events->items[i].fields, "cluster"));

    if (suggestion_likely(&suggestion))
        output_diagnostic("no event so far is about \"%s\"; did you mean %s?", cluster,
                          suggestion.nearest);
    else
        output_diagnostic("no event so far is about \"%s\"", cluster);
}

/* With --json, a trail that ends is one array, and one that is followed is an object a line. */
static int print_events(const struct invocation *invocation, const struct events *events,
                        uint64_t limit, bool is_past) {
    bool as_array = invocation->json && !invocation_option(invocation, "follow");
    json_auto_t *array = json_array();
    size_t left = 0;
    int r = 0;

    for (size_t i = 0; i < events->count; i++)
        left += is_wanted(invocation, events->items[i].fields);
    if (is_past && left == 0 && invocation->arguments[0])
        point_out_absence(invocation->arguments[0], events);

    for (size_t i = 0; r >= 0 && i < events->count; i++) {
        json_t *event = events->items[i].fields;

        if (!is_wanted(invocation, event) || left-- > limit)
            continue;
        if (as_array)
            r = json_array_append(array, event) < 0 ? error_no_memory() : 0;
        else if (!invocation->json)
            r = print_event(event);
        else
            r = output_json_line(json_incref(event));
    }
    return r >= 0 && as_array ? output_json(TAKE(array)) : r;
}

/* Shows the last `limit` of those that have come, or that come next if the request waits. */
static int show_next(const struct invocation *invocation, int socket,
                     struct control_request *request, uint64_t limit) {
    CLEANUP(events_deinit) struct events events = {0};
    CLEANUP(freep) char *text = NULL;
    size_t size;

    int r = remote_post(socket, request, NULL, 0);
    if (r >= 0)
        r = output_await(socket, CLUSTER_FOREVER);
    if (r >= 0)
        r = remote_receive(socket, CLUSTER_FOREVER, &text, &size);
    if (r >= 0)
        r = events_parse(text, &events);
    if (r < 0)
        return r;

    if (events.count > 0)
        request->number = (uint64_t)events.items[events.count - 1].sequence;
    return print_events(invocation, &events, limit, !request->wait);
}

static int run_events(const struct invocation *invocation) {
    struct control_request request = {.operation = "events"};
    uint64_t limit = UINT64_MAX;

    if (invocation_number(invocation, "lines", &limit) == EXIT_USAGE)
        return EXIT_USAGE;

    CLEANUP(fd_close) int socket = remote_connect();
    if (socket < 0)
        return socket;

    int r = show_next(invocation, socket, &request, limit);
    request.wait = invocation_option(invocation, "follow");
    while (r >= 0 && request.wait && (r = output_await(-1, clock_deadline(FOLLOW_PAUSE_NS))) >= 0)
        r = show_next(invocation, socket, &request, UINT64_MAX);

    if (r == -ECONNRESET && request.wait)
        return error_set(r, "clusterd has stopped; follow again once it runs");
    return r;
}

const struct command command_events = {
    .name = "events",
    .arguments = "[CLUSTER]",
    .summary = "Show the audit trail",
    .description =
        "Every create, join, denial, departure and revoke, oldest first. With --json it\n"
        "is an array; with --follow too, one object a line.\n",
    .examples = "clusterctl events -n 20\n"
                "clusterctl events --follow imaging\n",
    .options = {FOLLOW_OPTION("Go on to show events as they happen"),
                LINES_OPTION("Start with the last N events, not with all")},
    .max_arguments = 1,
    .json = true,
    .run = run_events,
};
