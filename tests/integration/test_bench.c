/* cluster-bench runs and reports in its documented form. Its timings are not judged here. */
#include <string.h>

#include "base/macros.h"
#include "support/daemon.h"
#include "support/schema.h"

#define bench(...) test_run(ARGV(test_program("cluster-bench"), __VA_ARGS__))

/* Runs one round of a case, and checks that it has a row for each of `impls`, in order. */
static json_t *assert_reports(const char *name, const char *unit, const char *impls) {
    struct outcome outcome = bench("--json", "--rounds=1", "--only", name);
    json_t *rows = parse_json(assert_status(outcome, 0).out);
    const char *reported = "";
    json_t *row;
    size_t i;

    json_array_foreach (rows, i, row) {
        assert_string_equal(text_at(row, "case"), name);
        assert_string_equal(text_at(row, "unit"), unit);
        reported = test_format("%s%s%s", reported, i > 0 ? " " : "", text_at(row, "impl"));
        if (json_object_get(row, "skipped")) {
            print_message("%s is skipped: %s\n", text_at(row, "impl"), text_at(row, "skipped"));
            continue;
        }

        double median = json_number_value(field(row, "median"));
        assert_true(median > 0);
        if (strcmp(unit, "ns") == 0)
            assert_true(json_number_value(field(row, "p99")) >= median);
    }
    assert_string_equal(reported, impls);
    return rows;
}

static void assert_match_the_schema(json_t *rows) {
    json_auto_t *outputs = json_pack("[O]", rows);

    assert_all_match_schema(outputs, "bench", "");
}

static void every_contender_makes_round_trips(void **state) {
    assert_reports("rtt-small", "ns", "libcluster floor unix iceoryx zeromq sd-bus");
    assert_reports("rtt-1m-zero-copy", "ns", "libcluster floor iceoryx");
    assert_match_the_schema(assert_reports("calls-crowded", "messages/s", "libcluster unix"));
}

static void every_contender_streams(void **state) {
    assert_match_the_schema(
        assert_reports("stream-1m", "bytes/s", "libcluster floor unix iceoryx zeromq"));
}

static void every_supervisor_restarts(void **state) {
    assert_reports("restart", "ns", "libcluster runit s6");
    assert_reports("restart-standby", "ns", "libcluster");
}

static void actors_run_beside_erlang_and_grains_beside_lmdb(void **state) {
    assert_reports("actor-ping-pong", "ns", "libcluster one-worker erlang");
    assert_reports("actor-ring", "ns", "libcluster one-worker erlang");
    assert_reports("actor-restart", "ns", "libcluster one-worker erlang");
    assert_reports("grain-commit", "messages/s", "libcluster lmdb");
}

static void each_of_a_million_idle_actors_holds_under_512_bytes(void **state) {
    json_t *rows = assert_reports("actor-memory", "bytes", "libcluster");

    assert_match_the_schema(rows);
    assert_true(json_number_value(field(json_array_get(rows, 0), "median")) < 512);
}

static void a_peer_that_is_not_installed_is_skipped(void **state) {
    struct outcome outcome = test_run(ARGV("env", "PATH=/nowhere", test_program("cluster-bench"),
                                           "--json", "--rounds=1", "--only=rtt-1m-zero-copy"));
    json_t *rows = parse_json(assert_status(outcome, 0).out);
    json_t *row = json_array_get(rows, 2);

    assert_string_equal(text_at(row, "impl"), "iceoryx");
    assert_true(json_is_null(field(row, "median")));
    assert_true(strlen(text_at(row, "skipped")) > 0);
    assert_match_the_schema(rows);
}

static void an_unknown_case_is_wrong_usage(void **state) {
    assert_contains(assert_status(bench("--only", "rtt-small,nothing"), 2).err,
                    "no case 'nothing'");
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(every_contender_makes_round_trips),
        TEST(every_contender_streams),
        TEST(every_supervisor_restarts),
        TEST(a_peer_that_is_not_installed_is_skipped),
        TEST(actors_run_beside_erlang_and_grains_beside_lmdb),
        TEST(each_of_a_million_idle_actors_holds_under_512_bytes),
        TEST(an_unknown_case_is_wrong_usage),
    };

    return RUN_TESTS(tests);
}
