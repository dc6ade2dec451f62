/*
 * Garbage anywhere in a segment, at any moment, may end that connection and nothing else. Each
 * test runs many seeds; CLUSTER_TEST_SEEDS=FIRST-LAST picks others, to search or to repeat.
 */
#include <stdlib.h>
#include <string.h>

#include "base/fd.h"
#include "conformance/pair.h"
#include "conformance/vandal.h"
#include "conformance/workload.h"

#define SEEDS        100
#define QUIET_STEPS  20
#define STEPS        200
#define AFTER_STEPS  10
#define LARGE_VALUES 300000

/* What all seeds came to. A run that moved nothing, or was never noticed, has shown nothing. */
struct tally {
    uint64_t bytes_read;
    unsigned violations;
};

/* One seed's cast. The other side is a plain peer or a second workload. */
struct scene {
    uint64_t seed;
    uint64_t dice;
    struct vandal *vandal;
    struct workload *workload;
    struct workload *other;
    struct plain_peer *plain;
    struct pair *bystander;
};

static struct plain_bytes choose_payload(uint64_t *dice, enum plain_type type) {
    struct plain_bytes id = plain_varint(dice_roll(dice, small_config.max_streams));
    struct plain_bytes filling =
        plain_repeat(BYTES("\0"), dice_roll(dice, 2) * dice_roll(dice, 200));

    if (type == PLAIN_REQUEST)
        return JOIN(dice_roll(dice, 2) ? BYTES("\0") : BYTES("\1\1k\1\2vv"), id, filling);
    return type == PLAIN_RESPONSE || type == PLAIN_DATA ? JOIN(BYTES("\0\0"), filling) : NOTHING;
}

/* Sends if there is room, trusting nothing in the segment. */
static void offer(struct scene *scene, enum plain_type type, uint32_t id, uint64_t method) {
    struct plain_peer *plain = scene->plain;
    uint32_t head = plain->out.indices->head % plain->out.size;
    uint32_t slot = head % plain->out_pool.count;
    struct plain_bytes payload = choose_payload(&scene->dice, type);
    struct plain_descriptor descriptor = {
        .type = type, .id = id, .method = method, .slot = PLAIN_INLINE, .length = payload.size};
    uint8_t *place = descriptor.bytes;

    if ((head + 1) % plain->out.size == plain->out.indices->tail)
        return;
    if (payload.size > PLAIN_INLINE_MAX) {
        if (!(atomic_fetch_and(plain->out_pool.bitmap, ~(UINT64_C(1) << slot)) >> slot & 1))
            return;
        descriptor.slot = slot;
        descriptor.generation = ++plain_pool_slot(&plain->out_pool, slot)->generation;
        place = plain_pool_slot(&plain->out_pool, slot)->bytes;
    }
    memcpy(place, payload.data, payload.size);
    plain->out.descriptors[head] = descriptor;
    plain->out.indices->head = (head + 1) % plain->out.size;
}

/* Keeps up a rough conversation, so that there is always something in flight to spoil. */
static void plain_step(struct scene *scene) {
    struct plain_peer *plain = scene->plain;
    uint32_t tail = plain->in.indices->tail % plain->in.size;

    if (tail != plain->in.indices->head) {
        struct plain_descriptor seen = plain->in.descriptors[tail];

        if (seen.type == PLAIN_REQUEST)
            offer(scene, PLAIN_RESPONSE, seen.id, 0);
        if (seen.slot < plain->in_pool.count)
            *plain->in_pool.bitmap |= UINT64_C(1) << seen.slot;
        plain->in.indices->tail = (tail + 1) % plain->in.size;
    }

    uint32_t id = 1 + dice_roll(&scene->dice, small_config.max_streams - 1);
    if (plain->streams[id].state == PLAIN_ACTIVE && dice_roll(&scene->dice, 4) == 0)
        offer(scene, PLAIN_CANCEL + dice_roll(&scene->dice, 4), id, 0);
    else
        offer(scene, PLAIN_REQUEST, dice_roll(&scene->dice, UINT32_MAX),
              dice_roll(&scene->dice, METHOD_UNKNOWN));
}

static void step(struct scene *scene, bool strikes) {
    if (scene->plain)
        plain_step(scene);
    else
        workload_step(scene->other);
    if (strikes)
        vandal_strike(scene->vandal);
    workload_step(scene->workload);
}

static void count_end(const struct workload *workload, struct tally *tally) {
    int status = cluster_peer_status(workload->peer);

    assert_true(status == 0 || cluster_is_disconnect(status));
    tally->bytes_read += workload->bytes_read;
    tally->violations += status == -EPROTO;

    /* Or the teardown would wait for queued replies, which nobody is left to read. */
    cluster_peer_close(workload->peer, NULL);
}

static void play(struct scene *scene, struct tally *tally) {
    struct plain_bytes value = plain_pattern((uint32_t)scene->seed, 200);
    bool flickers = scene->seed % 4 == 0;

    for (unsigned i = 0; i < QUIET_STEPS; i++)
        step(scene, false);
    if (scene->bystander)
        plain_request(scene->bystander->plain, 1, METHOD_ECHO, value);
    if (flickers)
        vandal_start_flickering(scene->vandal);

    for (unsigned i = 0; i < STEPS && cluster_peer_status(scene->workload->peer) == 0; i++)
        step(scene, !flickers);
    for (unsigned i = 0; i < AFTER_STEPS; i++)
        step(scene, true);

    count_end(scene->workload, tally);
    if (scene->other)
        count_end(scene->other, tally);
    if (scene->bystander) {
        plain_expect_reply(scene->bystander->plain, 1, value);
        pair_sync(scene->bystander);
    }
}

static void play_all_seeds(void **state, void (*cast)(void **state, struct scene *scene)) {
    const char *range = getenv("CLUSTER_TEST_SEEDS");
    char *rest = NULL;
    uint64_t first = range ? strtoull(range, &rest, 10) : 1;
    uint64_t last = range ? strtoull(*rest ? rest + 1 : range, NULL, 10) : SEEDS;
    size_t descriptors = test_count_descriptors(0);
    struct tally tally = {0};

    for (uint64_t seed = first; seed <= last; seed++) {
        struct scene scene = {.seed = seed, .dice = seed};

        print_message("seed %llu\r", (unsigned long long)seed);
        cast(state, &scene);
        play(&scene, &tally);
        test_teardown(state);
    }

    print_message("read %llu bytes, saw %u violations\n", (unsigned long long)tally.bytes_read,
                  tally.violations);
    assert_true(range || (tally.bytes_read > 0 && tally.violations > 0));
    assert_int_equal(test_count_descriptors(0), descriptors);
    assert_int_equal(test_count_mappings(0, "(deleted)"), 0);
}

static void cast_a_plain_peer(void **state, struct scene *scene) {
    struct pair *pair = pair_open(state);

    if (pair->ours->hub)
        scene->bystander = pair_admit(pair->ours, ROLE_SEALED_GUEST);
    pair_accept_stream(pair, 0, scene->seed % 2 ? METHOD_RECEIVE : METHOD_SEND);
    scene->plain = pair->plain;
    scene->vandal = vandal_new(pair->plain->segment, ~scene->seed);
    scene->workload = workload_new(pair->ours, pair->peer, 250, scene->seed << 8);
}

static void garbage_from_a_plain_peer_harms_only_its_connection(void **state) {
    play_all_seeds(state, cast_a_plain_peer);
}

/* Either end could be the vandal's own process, so this shows that both are safe. */
static void cast_two_of_ours(void **state, struct scene *scene) {
    struct plain_config config = small_config;
    struct ours *host = ours_new();
    struct ours *guest = ours_new();

    config.credit = 2 * LARGE_VALUES;
    config.max_streams = 16;
    ours_host(host, &config, false);
    struct ticket *ticket = ours_spawn(host);
    ours_use_ticket(guest, ticket);
    assert_ok(cluster_peer_wait(ticket->peer, TEST_TIMEOUT_NS));
    assert_true(cluster_peer_max_payload(ticket->peer) > LARGE_VALUES);

    struct workload *ends[] = {
        workload_new(host, ticket->peer, LARGE_VALUES, scene->seed << 8),
        workload_new(guest, guest->newest, LARGE_VALUES, scene->seed << 16),
    };
    scene->bystander = pair_admit(host, ROLE_SEALED_GUEST);
    scene->vandal = vandal_new(plain_segment_map(fd_take(&ticket->segment)), ~scene->seed);
    scene->workload = ends[scene->seed % 2];
    scene->other = ends[1 - scene->seed % 2];
}

static void garbage_amid_large_payloads_and_streams_harms_neither_end(void **state) {
    play_all_seeds(state, cast_two_of_ours);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST_VARIANT(garbage_from_a_plain_peer_harms_only_its_connection, "guest",
                     ROLE_SEALED_GUEST),
        TEST_VARIANT(garbage_from_a_plain_peer_harms_only_its_connection, "host", ROLE_HOST),
        TEST(garbage_amid_large_payloads_and_streams_harms_neither_end),
    };

    return RUN_TESTS(tests);
}
