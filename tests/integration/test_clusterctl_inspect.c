/* clusterctl inspect, on live segments, on another implementation's, and on broken ones. */
#include <jansson.h>
#include <stdio.h>
#include <unistd.h>

#include "hub_fixture.h"

static void drop(void *json) {
    json_decref(json);
}

static struct outcome inspect(const char *path) {
    return test_run(ARGV(test_program("clusterctl"), "inspect", path));
}

static json_t *inspect_json(const char *path) {
    struct outcome outcome = test_run(ARGV(test_program("clusterctl"), "inspect", "--json", path));
    json_t *json = json_loads(assert_status(outcome, 0).out, 0, NULL);

    assert_non_null(json);
    test_defer(drop, json);
    return json;
}

/* A hub whose stopped guest has three requests waiting, one in each kind of place. */
static char *busy_hub(void) {
    struct host *host = host_start(HUB_OPTIONS(.path = test_path("hub"), .max_guests = 2));
    cluster_peer *peer = host_spawn(host, SPAWN_OPTIONS(.stop_timeout_ns = 1));

    assert_ok(call_simply(peer, GUEST_FREEZE, NULL, 0));
    call_start(peer, 0xabc, "hi", 2);
    call_start(peer, 0xabc, memset(test_alloc(100), 0x11, 100), 100);
    call_start(peer, 0xabc, memset(test_alloc(MIB), 0x22, MIB), MIB);
    return test_path("hub");
}

static void it_shows_peers_rings_pools_and_messages(void **state) {
    char *out = assert_status(inspect(busy_hub()), 0).out;

    assert_contains(out, "max_guests          2\n");
    assert_contains(out, "peer 1: attached, epoch 1\n");
    assert_contains(out, "head 4, tail 1, 3 pending\n");
    assert_contains(out, "request 2 for method 0xabc, 3 bytes (inline) 006869\n");
    assert_contains(out, "101 bytes (fixed) 001111");
    assert_contains(out, "1048577 bytes (variable) 002222");
    assert_contains(out, "fixed pool: 7 of 8 slots free\n");
    assert_contains(out, "pool of 1048704-byte slots: 0 of 1 free\n");
    assert_contains(out, "empty entries: 1\n");
}

static void it_reads_another_implementations_messages(void **state) {
    json_t *segment = inspect_json(test_data_path("segments/busy-spec-payloads.seg"));
    const char *method;
    const char *reason;
    const char *type;
    int pending;
    int size;

    assert_int_equal(json_unpack(segment,
                                 "{sn s[{s{s{si s[{ss} {si} {} {ss}]}} s{s{s[{} {} {} {ss}]}}}]}",
                                 "extension", "peers", "guest", "ring", "pending", &pending,
                                 "messages", "method", &method, "size", &size, "payload", &reason,
                                 "host", "ring", "messages", "type", &type),
                     0);
    assert_int_equal(pending, 4);
    assert_string_equal(method, "0x1122334455667788");
    assert_int_equal(size, 70);
    assert_string_equal(reason, "1463616c6c2e6d657461646174612e6c696d697473");
    assert_string_equal(type, "data");
}

static void it_reaches_a_sealed_segment_through_its_mapping(void **state) {
    if (geteuid() != 0)
        test_skip("map_files needs root");

    guest_start(NULL);
    char *maps = test_read_file("/proc/self/maps", NULL);
    char *line = strstr(maps, "memfd:libcluster");
    assert_non_null(line);
    while (line > maps && line[-1] != '\n')
        line--;

    char *path = test_format("/proc/%d/map_files/%s", (int)getpid(), strsep(&line, " "));
    assert_contains(assert_status(inspect(path), 0).out, "from the guest (libcluster");
}

static void it_says_what_is_no_segment(void **state) {
    test_write_file(test_path("zeros"), test_alloc(4096), 4096);
    test_write_text(test_path("short"), "RAPAHUB");

    assert_contains(assert_status(inspect(test_path("zeros")), 1).err, "not a RAPAHUB segment");
    assert_contains(assert_status(inspect(test_path("short")), 1).err, "too few");
    assert_contains(assert_status(inspect(test_folder()), 1).err, "regular file");
    assert_contains(assert_status(inspect(test_path("absent")), 1).err, "cannot open");
}

static void it_survives_any_damage_after_the_header(void **state) {
    json_t *header = json_object_get(inspect_json(busy_hub()), "header");
    size_t size = (size_t)json_integer_value(json_object_get(header, "total_size"));
    uint32_t *words = test_alloc(size);
    FILE *file = fopen(test_path("hub"), "re");
    size_t problems = 0;

    assert_int_equal(fread(words, size, 1, file), 1);
    fclose(file);

    /* The damage adds up, and a third of it hits the two peer entries. */
    for (uint32_t round = 0, seed = 1; round < 30; round++) {
        for (size_t i = 0; i < 3; i++) {
            seed = seed * 1664525 + 1013904223;
            words[32 + (seed >> 8) % (i == 0 ? 32 : size / 4 - 1000)] = seed >> (round % 4 * 8);
        }
        test_write_file(test_path("damaged"), words, size);
        problems += strstr(assert_status(inspect(test_path("damaged")), 0).out, "shm.") != NULL;
    }
    assert_int_not_equal(problems, 0);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(it_shows_peers_rings_pools_and_messages),
        TEST(it_reads_another_implementations_messages),
        TEST(it_reaches_a_sealed_segment_through_its_mapping),
        TEST(it_says_what_is_no_segment),
        TEST(it_survives_any_damage_after_the_header),
    };

    return RUN_TESTS(tests);
}
