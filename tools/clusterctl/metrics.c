/* metrics: the daemon's sample in Prometheus's text format. docs/monitoring.md lists the names. */
#include <stdio.h>
#include <string.h>

#include "output.h"
#include "remote.h"

#define PREFIX "clusterd_"

/* What a family has series for. */
struct subject {
    const char *list; /* its key in a cluster, or NULL for the cluster itself */
    struct {
        const char *name;
        const char *key;
    } labels[2];
};

static const struct subject clusters = {0};
static const struct subject channels = {"channels", {{"host", "host"}, {"guest", "guest"}}};

/* Prometheus keeps the label "instance" for what it scrapes. */
static const struct subject members = {"members",
                                       {{"role", "role"}, {"role_instance", "instance"}}};

/* A family with a `label` has a series for each of its `values`. */
struct family {
    const char *name;
    const char *help;
    const struct subject *subject;
    long long (*measure)(const struct family *family, const json_t *item, const char *value);
    const char *key;
    const char *part;
    const char *label;
    const char *const *values; /* ends in NULL */
};

static long long number(const struct family *family, const json_t *item, const char *value) {
    const char *part = value ?: family->part;

    return json_number_at(part ? json_object_get(item, part) : item, family->key);
}

static long long is_in_state(const struct family *family, const json_t *item, const char *value) {
    return strcmp(json_text_at(item, family->key), value) == 0;
}

static const char *const states[] = {"forming", "active", "revoking", "revoked", NULL};
static const char *const lifecycles[] = {"starting", "running",     "backoff", "stopped",
                                         "failed",   "quarantined", NULL};
static const char *const directions[] = {"to_guest", "to_host", NULL};

static const struct family families[] = {
    {"cluster_state", "1 for the state that the cluster is in.", &clusters, is_in_state, "state",
     .label = "state", states},
    {"cluster_generation", "How often the cluster has been formed.", &clusters, number,
     "generation"},
    {"member_lifecycle", "1 for the stage that the member is in.", &members, is_in_state,
     "lifecycle", .label = "lifecycle", lifecycles},
    {"member_restarts_total", "Restarts of the member.", &members, number, "restarts"},
    {"member_sent_calls_total", "Calls that the member made.", &members, number, "calls", "sent"},
    {"member_received_calls_total", "Calls made to the member.", &members, number, "calls",
     "received"},
    {"member_sent_bytes_total", "Payload bytes that the member sent.", &members, number, "bytes",
     "sent"},
    {"member_received_bytes_total", "Payload bytes sent to the member.", &members, number, "bytes",
     "received"},
    {"member_queued_messages", "Messages that wait for the member to read them.", &members, number,
     "queued", "received"},
    {"channel_open", "Channels that are open between the two roles.", &channels, number, "open"},
    {"channel_calls_total", "Calls between the two roles.", &channels, number, "calls",
     .label = "direction", directions},
    {"channel_bytes_total", "Payload bytes between the two roles.", &channels, number, "bytes",
     .label = "direction", directions},
    {"channel_queued_messages", "Messages between the two roles that wait to be read.", &channels,
     number, "queued", .label = "direction", directions},
};

static void print_label(char before, const char *name, const char *value) {
    printf("%c%s=\"", before, name);
    for (const char *at = value; *at; at++) {
        if (strchr("\\\"\n", *at))
            putchar('\\');
        putchar(*at == '\n' ? 'n' : *at);
    }
    putchar('"');
}

static void print_series(const struct family *family, const json_t *cluster, const json_t *item,
                         const char *value) {
    const struct subject *subject = family->subject;

    printf(PREFIX "%s", family->name);
    print_label('{', "cluster", json_text_at(cluster, "name"));
    for (size_t i = 0; subject->list && i < ARRAY_SIZE(subject->labels); i++) {
        const char *key = subject->labels[i].key;

        if (json_is_integer(json_object_get(item, key)))
            printf(",%s=\"%lld\"", subject->labels[i].name, json_number_at(item, key));
        else
            print_label(',', subject->labels[i].name, json_text_at(item, key));
    }
    if (value)
        print_label(',', family->label, value);
    printf("} %lld\n", family->measure(family, item, value));
}

static void print_item(const struct family *family, const json_t *cluster, const json_t *item) {
    if (!family->label)
        print_series(family, cluster, item, NULL);
    for (const char *const *value = family->values; value && *value; value++)
        print_series(family, cluster, item, *value);
}

static void print_family(const struct family *family, const json_t *sample) {
    const json_t *cluster, *item;
    size_t i, j;

    printf("# HELP " PREFIX "%s %s\n", family->name, family->help);
    printf("# TYPE " PREFIX "%s %s\n", family->name,
           strstr(family->name, "_total") ? "counter" : "gauge");

    json_array_foreach (json_object_get(sample, "clusters"), i, cluster) {
        if (!family->subject->list) {
            print_item(family, cluster, cluster);
            continue;
        }
        json_array_foreach (json_object_get(cluster, family->subject->list), j, item)
            print_item(family, cluster, item);
    }
}

static int run_metrics(const struct invocation *invocation) {
    json_auto_t *sample = NULL;

    int r = remote_ask_json(&(struct control_request){.operation = "metrics"}, NULL, 0, &sample);
    if (r < 0)
        return r;
    if (invocation->json)
        return output_json(TAKE(sample));

    for (size_t i = 0; i < ARRAY_SIZE(families); i++)
        print_family(&families[i], sample);
    return 0;
}

const struct command command_metrics = {
    .name = "metrics",
    .summary = "Print counters for Prometheus",
    .description = "States, restarts, calls, bytes and queue depths, in Prometheus's text format.\n"
                   "Totals carry on across a member's restarts, and start again with each\n"
                   "generation.\n",
    .examples = "clusterctl metrics > cluster.tmp && mv cluster.tmp cluster.prom\n",
    .json = true,
    .run = run_metrics,
};
