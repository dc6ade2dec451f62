/* top: rates, from the difference between two of the daemon's samples. */
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/error.h"
#include "board.h"
#include "manifest/schema.h"
#include "manifest/text.h"
#include "manifest/units.h"
#include "output.h"
#include "progress.h"
#include "remote.h"
#include "screen.h"

#define INTERVAL_MIN_NS (10 * CLUSTER_MSEC)
#define INTERVAL_MAX_NS (3600 * CLUSTER_SEC)

static const struct control_request sampling = {.operation = "metrics"};

struct watch {
    const char *cluster; /* or NULL for all */
    uint64_t interval_ns;
    uint64_t sampled_ns; /* by the daemon's clock; 0 before the first sample */
    json_t *totals;      /* that sample's members, by a key that tells generations apart */
    json_t *rates;       /* what --json prints */
};

static void watch_deinit(struct watch *watch) {
    json_decref(watch->totals);
    json_decref(watch->rates);
}

/* A total can be lower than before if the daemon was replaced. */
static double rate(const json_t *before, const json_t *after, const char *key, uint64_t span_ns) {
    double gain = (double)json_number_at(after, key) - (double)json_number_at(before, key);

    return gain > 0 && span_ns > 0 ? gain * CLUSTER_SEC / (double)span_ns : 0;
}

static json_t *describe_flow(const json_t *former, const json_t *member, const char *direction,
                             uint64_t span_ns) {
    const json_t *before = json_object_get(former, direction);
    const json_t *after = json_object_get(member, direction);

    return json_pack("{sf sf sI}", "calls_per_second", rate(before, after, "calls", span_ns),
                     "bytes_per_second", rate(before, after, "bytes", span_ns), "queued",
                     (json_int_t)json_number_at(after, "queued"));
}

static json_t *describe_member(const json_t *cluster, const json_t *former, const json_t *member,
                               uint64_t span_ns) {
    return json_pack("{sO sO sO sO sO sO so so}", "cluster", json_object_get(cluster, "name"),
                     "role", json_object_get(member, "role"), "instance",
                     json_object_get(member, "instance"), "pid", json_object_get(member, "pid"),
                     "lifecycle", json_object_get(member, "lifecycle"), "restarts",
                     json_object_get(member, "restarts"), "sent",
                     describe_flow(former, member, "sent", span_ns), "received",
                     describe_flow(former, member, "received", span_ns));
}

static int take_in(struct watch *watch, const json_t *sample) {
    uint64_t now = (uint64_t)json_number_at(sample, "monotonic_ns");
    uint64_t span = watch->sampled_ns > 0 && now > watch->sampled_ns ? now - watch->sampled_ns : 0;
    json_t *totals = json_object();
    json_t *members = json_array();
    json_t *cluster, *member;
    size_t i, j;

    json_array_foreach (json_object_get(sample, "clusters"), i, cluster) {
        if (watch->cluster && strcmp(json_text_at(cluster, "name"), watch->cluster) != 0)
            continue;

        json_array_foreach (json_object_get(cluster, "members"), j, member) {
            char key[3 * CONTROL_NAME_SIZE];

            snprintf(key, sizeof(key), "%s %lld %s %lld", json_text_at(cluster, "name"),
                     json_number_at(cluster, "generation"), json_text_at(member, "role"),
                     json_number_at(member, "instance"));
            totals = json_with_key(totals, key, json_incref(member));
            members = json_with_item(
                members,
                describe_member(cluster, json_object_get(watch->totals, key), member, span));
        }
    }

    watch_deinit(watch);
    watch->sampled_ns = now;
    watch->totals = totals;
    watch->rates = json_pack("{sI so}", "interval_ns", (json_int_t)span, "members", members);
    return watch->totals && watch->rates ? 0 : error_no_memory();
}

static int take_sample(struct watch *watch) {
    json_auto_t *sample = NULL;

    int r = remote_ask_json(&sampling, NULL, 0, &sample);
    return r < 0 ? r : take_in(watch, sample);
}

/* Later on, a cluster that is missing only empties the view. */
static int take_first_sample(struct watch *watch) {
    struct suggestion suggestion = {watch->cluster};
    json_auto_t *sample = NULL;
    const json_t *cluster;
    size_t i;

    int r = remote_ask_json(&sampling, NULL, 0, &sample);
    if (r >= 0)
        r = take_in(watch, sample);
    if (r < 0 || !watch->cluster || json_object_size(watch->totals) > 0)
        return r;

    json_array_foreach (json_object_get(sample, "clusters"), i, cluster)
        suggestion_offer(&suggestion, json_text_at(cluster, "name"));
    if (suggestion_likely(&suggestion))
        return error_set(-ENOENT, "there is no cluster named \"%s\"; did you mean %s?",
                         watch->cluster, suggestion.nearest);
    return error_set(-ENOENT, "there is no cluster named \"%s\"; see `clusterctl list`",
                     watch->cluster);
}

static const json_t *members_of(const struct watch *watch) {
    return json_object_get(watch->rates, "members");
}

static int show_once(struct watch *watch, bool json) {
    struct timespec interval = clock_timespec(watch->interval_ns);

    progress_begin(NULL, "Measuring");
    nanosleep(&interval, NULL);
    progress_end();

    int r = take_sample(watch);
    if (r < 0)
        return r;
    return json ? output_json(TAKE(watch->rates)) : board_print(members_of(watch));
}

static void write_heading(const struct watch *watch, char heading[ERROR_TEXT_MAX]) {
    size_t count = json_array_size(members_of(watch));
    char interval[UNITS_TEXT_SIZE];

    snprintf(heading, ERROR_TEXT_MAX, "%zu member%s, every %s. Press q to quit.", count,
             count == 1 ? "" : "s", duration_format(watch->interval_ns, interval));
}

/* A daemon that is away may come back, so that only empties the view. */
static int keep_drawing(struct watch *watch) {
    uint64_t deadline = clock_deadline(watch->interval_ns);
    char heading[ERROR_TEXT_MAX];
    bool away = false;

    for (;;) {
        if (!away)
            write_heading(watch, heading);

        int r = board_draw(away ? NULL : members_of(watch), heading);
        if (r < 0)
            return r;

        enum screen_event event = screen_wait(deadline);
        if (event == SCREEN_QUIT)
            return 0;
        if (event == SCREEN_STALE)
            continue;

        r = take_sample(watch);
        if (r == -EACCES || r == -ENOMEM)
            return r;
        away = r < 0;
        if (away)
            snprintf(heading, sizeof(heading), "Waiting: %s", cluster_strerror(r));
        deadline = clock_deadline(watch->interval_ns);
    }
}

static int run_top(const struct invocation *invocation) {
    CLEANUP(watch_deinit) struct watch watch = {invocation->arguments[0], CLUSTER_SEC};
    const char *interval = invocation_option(invocation, "interval");

    if (interval && (duration_parse(interval, &watch.interval_ns) < 0 ||
                     watch.interval_ns < INTERVAL_MIN_NS || watch.interval_ns > INTERVAL_MAX_NS))
        return usage_error(invocation->command, "--interval takes a duration from 10ms to 1h");

    int r = take_first_sample(&watch);
    if (r < 0)
        return r;
    if (invocation->json || !terminal_is_at(STDOUT_FILENO))
        return show_once(&watch, invocation->json);

    screen_enter();
    r = keep_drawing(&watch);
    screen_leave();
    return r;
}

const struct command command_top = {
    .name = "top",
    .arguments = "[CLUSTER]",
    .summary = "Watch members' calls, bytes and queues",
    .description =
        "For each member: its restarts, the calls that it makes and is asked to serve\n"
        "each second, the bytes that it sends and is sent, and the messages that wait for\n"
        "it. On a terminal it is a live view, which q ends. Otherwise, and with --json,\n"
        "it measures for one interval and prints that.\n",
    .examples = "clusterctl top\n"
                "clusterctl top --interval 10s imaging > rates.txt\n",
    .options = {{"interval", "DURATION", "How long each measurement lasts; 1s by default"}},
    .max_arguments = 1,
    .json = true,
    .run = run_top,
};
