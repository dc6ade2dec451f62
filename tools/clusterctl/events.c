/* events: the audit trail. It prints whatever fields an event has, so new kinds need nothing here.
 */
#include <stdio.h>
#include <string.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/fd.h"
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

static bool is_in_heading(const char *key) {
    static const char *const keys[] = {"sequence", "version", "time", "kind", "cluster"};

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

static int print_event(json_t *event) {
    CLEANUP(freep) char *details = NULL;
    const json_t *value;
    const char *key;
    size_t size;

    FILE *stream = open_memstream(&details, &size);
    if (!stream)
        return error_no_memory();

    json_object_foreach (event, key, value) {
        if (!is_in_heading(key) && !json_is_null(value)) {
            fprintf(stream, " %s=", key);
            write_value(stream, value);
        }
    }
    if (fclose(stream) != 0)
        return error_no_memory();

    output_line("%s %-9s %s%s", json_text_at(event, "time"), json_text_at(event, "kind"),
                json_text_at(event, "cluster"), details);
    return 0;
}

/* With --json, a trail that ends is one array, and one that is followed is an object a line. */
static int print_events(const struct invocation *invocation, const struct events *events) {
    const char *cluster = invocation->arguments[0];
    bool as_array = invocation->json && !invocation_option(invocation, "follow");
    json_auto_t *array = json_array();
    int r = 0;

    for (size_t i = 0; r >= 0 && i < events->count; i++) {
        json_t *event = events->items[i].fields;

        if (cluster && strcmp(json_text_at(event, "cluster"), cluster) != 0)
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

static int show_next(const struct invocation *invocation, int socket,
                     struct control_request *request) {
    CLEANUP(events_deinit) struct events events = {0};
    CLEANUP(freep) char *text = NULL;
    size_t size;

    int r = remote_ask(socket, request, NULL, 0, &text, &size);
    if (r >= 0)
        r = events_parse(text, &events);
    if (r < 0)
        return r;

    if (events.count > 0)
        request->number = (uint64_t)events.items[events.count - 1].sequence;
    return print_events(invocation, &events);
}

static int run_events(const struct invocation *invocation) {
    const struct timespec pause = clock_timespec(FOLLOW_PAUSE_NS);
    struct control_request request = {
        .operation = "events",
        .wait = invocation_option(invocation, "follow"),
    };

    CLEANUP(fd_close) int socket = remote_connect();
    if (socket < 0)
        return socket;

    int r;
    while ((r = show_next(invocation, socket, &request)) >= 0 && request.wait &&
           fflush(stdout) == 0)
        nanosleep(&pause, NULL);

    if (r == -ECONNRESET && request.wait)
        return error_set(r, "clusterd has stopped; follow again once it runs");
    return r;
}

const struct command command_events = {
    .name = "events",
    .arguments = "[CLUSTER]",
    .summary = "Show the audit trail",
    .description =
        "Every create, join, denial, departure and revoke, oldest first. With --json it is\n"
        "an array; with --follow too, one object a line.\n",
    .examples = "clusterctl events --follow imaging\n",
    .options = {{"follow", NULL, "Go on to show events as they happen"}},
    .max_arguments = 1,
    .json = true,
    .run = run_events,
};
