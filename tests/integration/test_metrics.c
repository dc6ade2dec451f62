/* The counters are exact for an honest member, and harmless from any other. */
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "raw_member.h"
#include "segment/geometry.h"
#include "support/schema.h"

/* call_echo() sends 6 bytes. A request adds one for its metadata, and a response a tag too. */
#define REQUEST_SIZE  7
#define RESPONSE_SIZE 8

#define PYTHON "/usr/bin/python3"

static const char parse_metrics[] =
    "import json, sys\n"
    "from prometheus_client.parser import text_string_to_metric_families as parse\n"
    "series = {}\n"
    "for family in parse(open(sys.argv[1]).read()):\n"
    "    assert family.documentation and family.samples, family\n"
    "    for s in family.samples:\n"
    "        assert family.type == ('counter' if s.name.endswith('_total') else 'gauge'), s\n"
    "        key = ' '.join([s.name, *s.labels.values()])\n"
    "        assert key not in series and s.value >= 0, s\n"
    "        series[key] = int(s.value)\n"
    "print(json.dumps(series))\n";

/* As Prometheus's own parser reads them, by the name and the labels' values with spaces between. */
static json_t *scrape(void) {
    test_write_text(test_path("metrics"), assert_status(ctl("metrics"), 0).out);

    struct outcome outcome = test_run(ARGV(PYTHON, "-c", parse_metrics, test_path("metrics")));
    if (strstr(outcome.err, "No module named"))
        test_skip("skipped: python3-prometheus-client is not installed");
    return parse_json(assert_status(outcome, 0).out);
}

static json_t *totals(const char *role, const char *direction) {
    json_t *cluster = json_array_get(field(ctl_json("metrics"), "clusters"), 0);

    return field(json_array_get(select_where(field(cluster, "members"), "role", role), 0),
                 direction);
}

static void create(void) {
    daemon_start(NULL);
    cluster_create("name: m\n" PATIENT "members:\n"
                   "  host: {%s}\n"
                   "  plugin: {exec: [%s], restart: {backoff_base: 1ms}}\n"
                   "channels: [{host: host, guest: plugin}]",
                   OURSELVES, test_program("puppet"));
}

static void call_times(cluster_peer *peer, int count) {
    for (int i = 0; i < count; i++)
        assert_ok(call_echo(peer));
}

static void crash_plugin(cluster_loop *loop, cluster_peer *plugin) {
    assert_syscall(kill(member_pid("m", "plugin"), SIGKILL));
    serve_until(loop, cluster_peer_status(plugin) < 0);
    serve_until(loop, cluster_peer_status(plugin) == 0);
}

static void calls_and_bytes_are_counted_exactly_and_across_restarts(void **state) {
    create();
    cluster_loop *loop = membership_loop();
    cluster_peer *plugin = membership_peer(membership_join(loop, "m", "host"), "plugin");

    call_times(plugin, 100);
    assert_int_equal(number_at(totals("plugin", "received"), "calls"), 100);

    /* Nobody looks at these before their channel is gone. */
    call_times(plugin, 200);
    crash_plugin(loop, plugin);
    call_times(plugin, 700);

    json_t *series = scrape();
    static const struct {
        const char *key;
        int value;
    } expected[] = {
        {"cluster_state m active", 1},
        {"cluster_state m revoked", 0},
        {"cluster_generation m", 1},
        {"member_lifecycle m plugin 0 running", 1},
        {"member_restarts_total m plugin 0", 1},
        {"member_sent_calls_total m host 0", 1000},
        {"member_sent_calls_total m plugin 0", 0},
        {"member_received_calls_total m plugin 0", 1000},
        {"member_sent_bytes_total m host 0", 1000 * REQUEST_SIZE},
        {"member_received_bytes_total m host 0", 1000 * RESPONSE_SIZE},
        {"member_queued_messages m plugin 0", 0},
        {"channel_open m host plugin", 1},
        {"channel_calls_total m host plugin to_guest", 1000},
        {"channel_calls_total m host plugin to_host", 0},
        {"channel_bytes_total m host plugin to_host", 1000 * RESPONSE_SIZE},
    };
    for (size_t i = 0; i < ARRAY_SIZE(expected); i++)
        assert_int_equal(number_at(series, test_format("clusterd_%s", expected[i].key)),
                         expected[i].value);

    assert_status(ctl("call", "m", "plugin", "1", "hello"), 0);
    assert_true(json_is_true(field(ctl_json_serving(loop, "revoke", "m"), "proven")));
    assert_int_equal(number_at(totals("plugin", "received"), "calls"), 1001);
    assert_all_match_schema(parse_json(test_format("[%s]", ctl("metrics", "--json").out)),
                            "reports", "metrics");

    ctl_json("reset", "m");
    assert_int_equal(number_at(totals("plugin", "received"), "calls"), 0);
}

static void the_next_daemon_has_the_totals_of_ended_and_of_open_channels(void **state) {
    create();
    cluster_loop *loop = membership_loop();
    cluster_peer *plugin = membership_peer(membership_join(loop, "m", "host"), "plugin");

    call_times(plugin, 100);
    crash_plugin(loop, plugin);
    call_times(plugin, 20);
    serve_until(loop, test_exists(test_path("run/history/m.traffic")));

    daemon_stop(SIGKILL);
    call_times(plugin, 3);
    daemon_start(NULL);
    serve_until(loop, number_at(totals("plugin", "received"), "calls") == 123);
    assert_int_equal(number_at(totals("host", "sent"), "bytes"), 123 * REQUEST_SIZE);
    ctl_json_serving(loop, "revoke", "m");
    assert_int_equal(number_at(totals("plugin", "received"), "calls"), 123);
}

static void a_queue_shows_what_a_stopped_member_has_not_read(void **state) {
    create();
    cluster_loop *loop = membership_loop();
    cluster_peer *plugin = membership_peer(membership_join(loop, "m", "host"), "plugin");
    pid_t pid = member_pid("m", "plugin");

    assert_syscall(kill(pid, SIGSTOP));
    wait_until(strstr(test_read_file(test_format("/proc/%d/stat", pid), NULL), ") T "));
    for (int i = 0; i < 5; i++) {
        cluster_call *call = NULL;

        assert_error(cluster_peer_call(plugin, 1, "", 0, CLUSTER_MSEC, &call), -ETIMEDOUT);
    }

    /* Each call, and the word that it was given up. */
    assert_int_equal(number_at(totals("plugin", "received"), "queued"), 10);
    assert_int_equal(number_at(totals("host", "received"), "queued"), 0);
    assert_syscall(kill(pid, SIGCONT));
    wait_until(number_at(totals("plugin", "received"), "queued") == 0);
}

static void put(int segment, uint64_t offset, const void *data, size_t size) {
    assert_int_equal(pwrite(segment, data, size, (off_t)offset), size);
}

static void a_member_that_scribbles_on_the_counters_spoils_nothing(void **state) {
    static const struct {
        uint64_t written;
        long long total;
    } steps[] = {
        {10, 10},
        {4, 10}, /* backwards */
        {6, 12},
        {UINT64_C(0x6b6b6b6b6b6b6b6b), 12}, /* garbage */
        {UINT64_MAX - 1, 12},
        {3, 17}, /* it wraps */
    };
    struct geometry g;

    daemon_start(NULL);
    cluster_create("name: m\n" PATIENT "members: {host: {%1$s}, guest: {%1$s}}\n"
                   "channels: [{host: host, guest: guest}]",
                   OURSELVES);
    struct raw_member host = raw_join("m", "host");
    struct raw_member guest = raw_join("m", "guest");
    struct control_message *channel = raw_await(guest.socket, CONTROL_CHANNEL);
    int segment = channel->fds[0];

    assert_ok(geometry_plan(&(struct segment_config){0}, &g));
    uint64_t counters =
        g.extension + sizeof(struct wire_extension) + offsetof(struct wire_side, sent);

    for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
        put(segment, counters, (uint64_t[]){steps[i].written, steps[i].written}, 16);

        json_t *sent = totals("guest", "sent");
        assert_int_equal(number_at(sent, "calls"), steps[i].total);
        assert_int_equal(number_at(sent, "bytes"), steps[i].total);
    }

    /* The header, the ring's indices and both sides' counters, all at once. */
    uint8_t *garbage = test_alloc(g.fixed_size);
    for (size_t i = 0; i < g.fixed_size; i++)
        garbage[i] = (uint8_t)(i * 37) | 0x80;
    put(segment, 0, garbage, g.fixed_size);

    json_t *series = scrape();
    assert_int_equal(number_at(series, "clusterd_member_sent_calls_total m guest 0"), 17);
    assert_int_equal(number_at(series, "clusterd_member_sent_bytes_total m host 0"), 0);
    assert_in_range(number_at(series, "clusterd_member_queued_messages m host 0"), 0,
                    g.config.ring_size - 1);

    /* Reading the counters has left nothing that stands in the way of the proof. */
    raw_release(&host, raw_await(host.socket, CONTROL_CHANNEL)->channel.id);
    raw_release(&guest, channel->channel.id);
    wait_until(count_channels("m") == 0);
    raw_send(host.socket, &(struct control_message){.type = CONTROL_LEAVE});
    raw_send(guest.socket, &(struct control_message){.type = CONTROL_LEAVE});
    assert_true(json_is_true(field(ctl_json("revoke", "m"), "proven")));
    assert_int_equal(number_at(totals("guest", "sent"), "calls"), 17);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(calls_and_bytes_are_counted_exactly_and_across_restarts),
        TEST(the_next_daemon_has_the_totals_of_ended_and_of_open_channels),
        TEST(a_queue_shows_what_a_stopped_member_has_not_read),
        TEST(a_member_that_scribbles_on_the_counters_spoils_nothing),
    };

    return RUN_TESTS(tests);
}
