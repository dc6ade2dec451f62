#include "api/sight.h"

#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "base/fd.h"
#include "control/enclosure.h"

#define TRAIL_SIZE_MAX (2 * AUDIT_FILE_MAX * AUDIT_LOG_COUNT)

/* Inside a JSON string a quote is escaped, so these match only keys. */
#define KIND_KEY    "\"kind\":\""
#define CLUSTER_KEY "\"cluster\":\""

bool sight_covers(const struct order *order, const char *cluster) {
    return order->standing.is_operator ||
           (order->standing.by_policy &&
            authority_allows(order->api->authority, order->caller, cluster) & POLICY_READ);
}

/*
 * An event about a cluster names it right after its kind, so the trail is sorted without being
 * parsed. Returns what follows the name. A denial is about whoever was denied, not about a cluster.
 */
static const char *find_subject(const char *line, char name[CONTROL_NAME_SIZE]) {
    const char *at = strstr(line, KIND_KEY);

    if (!at || strncmp(at, KIND_KEY "denial\"", strlen(KIND_KEY "denial\"")) == 0)
        return NULL;

    at = strchr(at + strlen(KIND_KEY), '"');
    if (!at || strncmp(at, "\"," CLUSTER_KEY, strlen("\"," CLUSTER_KEY)) != 0)
        return NULL;

    at += strlen("\"," CLUSTER_KEY);
    size_t length = strcspn(at, "\"");
    snprintf(name, CONTROL_NAME_SIZE, "%.*s", (int)length, at);
    return at + length;
}

/* What was asked by a member of a hidden cluster shows only its user and process. */
static void redact_by(const struct order *order, json_t *record) {
    json_t *by = json_object_get(record, "by");
    const char *cluster = json_string_value(json_object_get(by, "cluster"));

    if (cluster && !sight_covers(order, cluster)) {
        json_object_set_new(by, "cluster", json_null());
        json_object_set_new(by, "role", json_null());
    }
}

/* A revoke's outcome is the cluster's own, and is in a status too, hence the copy. */
json_t *sight_redact(const struct order *order, json_t *answer) {
    json_t *outcome = json_object_get(answer, "revoke") ?: answer;

    if (!order->standing.by_policy || !json_object_get(outcome, "by"))
        return answer;

    json_t *copy = json_deep_copy(answer);
    json_decref(answer);
    redact_by(order, json_object_get(copy, "revoke") ?: copy);
    return copy;
}

static void write_redacted(const struct order *order, const char *line, FILE *stream) {
    json_auto_t *event = json_loads(line, 0, NULL);

    redact_by(order, event);
    if (event && json_dumpf(event, stream, JSON_COMPACT) == 0)
        fputc('\n', stream);
}

static void write_visible(const struct order *order, char *trail, FILE *stream) {
    for (char *line; (line = strsep(&trail, "\n"));) {
        char cluster[CONTROL_NAME_SIZE];
        const char *rest = find_subject(line, cluster);

        if (!rest || !sight_covers(order, cluster))
            continue;
        if (strstr(rest, CLUSTER_KEY))
            write_redacted(order, line, stream);
        else
            fprintf(stream, "%s\n", line);
    }
}

static int filter(const struct order *order, int whole) {
    CLEANUP(freep) char *trail = NULL;
    CLEANUP(freep) char *visible = NULL;
    size_t size;

    int r = enclosure_read(whole, TRAIL_SIZE_MAX, &trail, &size);
    if (r < 0)
        return r;

    FILE *stream = open_memstream(&visible, &size);
    if (!stream)
        return error_no_memory();

    write_visible(order, trail, stream);
    return fclose(stream) == 0 ? enclosure_from_bytes(visible, size) : error_no_memory();
}

int sight_read_events(const struct order *order, uint64_t after, bool *ret_empty) {
    struct stat status;

    CLEANUP(fd_close) int whole = audit_read(&order->api->registry->audit, after);
    int events = whole < 0 || sight_covers(order, NULL) ? fd_take(&whole) : filter(order, whole);

    *ret_empty = events >= 0 && fstat(events, &status) == 0 && status.st_size == 0;
    return events;
}
