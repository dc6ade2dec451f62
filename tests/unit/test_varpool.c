/* The variable-size pools, with both ends on one mapping. */
#include <fcntl.h>
#include <pthread.h>
#include <sched.h>
#include <sys/stat.h>

#include "segment/entry.h"
#include "segment/port.h"
#include "support/test.h"

/* With the default limit: 16 KiB to 16 MiB by fours, then 32 MiB. */
enum {
    CLASS_16K,
    CLASS_64K,
    CLASS_1M = 3,
    CLASS_LARGEST = 6
};

struct pools {
    struct segment *segment;
    struct port port;
    struct varpool sender;
    struct varpool receiver;
};

static void close_pools(void *argument) {
    struct pools *pools = argument;

    port_close(&pools->port);
    segment_unref(pools->segment);
}

static void attach(struct pools *pools) {
    port_close(&pools->port);
    assert_ok(port_open(&pools->port, pools->segment, 1, SIDE_GUEST, 0, -1));
    pools->sender = pools->receiver = pools->port.variable_out;
}

static struct pools *open_pools(void) {
    struct pools *pools = test_alloc(sizeof(*pools));
    struct geometry geometry;

    test_defer(close_pools, pools);
    assert_ok(geometry_plan(&(struct segment_config){.max_guests = 2}, &geometry));
    int fd = assert_syscall(open(test_path("hub"), O_RDWR | O_CREAT | O_CLOEXEC, 0600));
    assert_ok(segment_create_shared(fd, &geometry, &pools->segment));
    attach(pools);
    return pools;
}

static struct slot take(struct pools *pools, unsigned class_id) {
    struct slot slot;

    assert_ok(varpool_allocate(&pools->sender, class_id, true, &slot));
    return slot;
}

static size_t take_all(struct pools *pools, unsigned class_id, bool take_last) {
    struct slot slot;
    size_t count = 0;

    for (; varpool_has_room(&pools->sender, class_id, take_last); count++)
        assert_ok(varpool_allocate(&pools->sender, class_id, take_last, &slot));
    assert_error(varpool_allocate(&pools->sender, class_id, take_last, &slot), -EAGAIN);
    return count;
}

static struct wire_descriptor send(struct pools *pools, const struct slot *slot) {
    varpool_mark_sent(&pools->sender, slot);
    return (struct wire_descriptor){.slot = slot->id, .generation = slot->generation, .size = 99};
}

static struct wire_slot_meta *first_meta(struct pools *pools) {
    return ((struct wire_extent *)pools->sender.window)->meta;
}

static uint64_t bytes_on_disk(void) {
    struct stat status;

    assert_syscall(stat(test_path("hub"), &status));
    return (uint64_t)status.st_blocks * 512;
}

static void the_smallest_class_that_fits_is_chosen(void **state) {
    const struct geometry *geometry = &open_pools()->segment->geometry;

    assert_int_equal(geometry->class_count, CLASS_LARGEST + 1);
    assert_int_equal(varpool_class_for(geometry, 1), CLASS_16K);
    assert_int_equal(varpool_class_for(geometry, 16 * KIB + 128), CLASS_16K);
    assert_int_equal(varpool_class_for(geometry, 16 * KIB + 129), CLASS_64K);
    assert_int_equal(varpool_class_for(geometry, 32 * MIB + 128), CLASS_LARGEST);
}

static void a_class_grows_by_extents_and_then_spills_upward(void **state) {
    struct pools *pools = open_pools();
    uint64_t before = bytes_on_disk();
    struct slot first = take(pools, CLASS_16K);

    assert_in_range(bytes_on_disk() - before, MIB, 2 * MIB);
    first.bytes[0] = 42;
    for (size_t i = 1; i < 8 * 64; i++) {
        assert_int_equal(slot_class(take(pools, CLASS_16K).id), CLASS_16K);
        assert_int_equal(pools->sender.classes[CLASS_16K].extents, i / 64 + 1);
    }

    assert_int_equal(first.bytes[0], 42);
    assert_int_equal(slot_class(take(pools, CLASS_16K).id), CLASS_64K);
    assert_int_equal(take_all(pools, CLASS_16K, true), 8 * 16 - 1);
}

static void an_extent_describes_itself_and_its_slots(void **state) {
    struct pools *pools = open_pools();
    struct slot slot = take(pools, CLASS_16K);
    struct wire_extent *extent = (struct wire_extent *)pools->sender.window;

    assert_int_equal(extent->slots, 64);
    assert_int_equal(extent->slot_size, 16 * KIB + 128);
    assert_ptr_equal(slot.bytes, pools->sender.window + extent->data_offset);
    assert_int_equal(extent->meta[0].owner, 2);
    assert_int_equal(extent->meta[0].generation, 1);
    assert_int_equal(extent->meta[0].state, SLOT_ALLOCATED);
    assert_int_equal(extent->meta[1].state, SLOT_FREE);

    send(pools, &slot);
    assert_int_equal(extent->meta[0].state, SLOT_IN_FLIGHT);
}

static void the_last_slot_is_kept_for_answers(void **state) {
    struct pools *pools = open_pools();

    assert_int_equal(take_all(pools, CLASS_LARGEST, false), 3);
    assert_int_equal(take_all(pools, CLASS_LARGEST, true), 1);
}

static void the_tag_survives_an_empty_list(void **state) {
    struct pools *pools = open_pools();
    _Atomic uint64_t *head = &pools->sender.classes[CLASS_1M].free_head;
    uint64_t tag = 0;

    for (size_t i = 0; i < 10; i++) {
        struct slot slot = take(pools, CLASS_1M);

        assert_int_equal((uint32_t)*head, 0);
        assert_true(*head >> 32 > tag);
        tag = *head >> 32;
        assert_ok(varpool_free(&pools->sender, &slot));
    }
}

static void assert_breaks(int error, const char *rule) {
    assert_error(error, -EPROTO);
    assert_contains(cluster_strerror(error), rule);
}

static void a_bad_descriptor_names_its_rule(void **state) {
    struct pools *pools = open_pools();
    struct slot unsent = take(pools, CLASS_16K);
    struct slot slot = take(pools, CLASS_16K);
    struct wire_descriptor good = send(pools, &slot);
    const struct {
        struct wire_descriptor descriptor;
        const char *rule;
    } cases[] = {
        {{.slot = WIRE_VARIABLE_SLOT | 9 << WIRE_CLASS_SHIFT}, "shm.varslot.classes"},
        {{.slot = WIRE_VARIABLE_SLOT | 64}, "shm.varslot.extents"},
        {{.slot = good.slot, .offset = UINT32_MAX, .size = 99}, "shm.slot.payload-offset"},
        {{.slot = good.slot, .generation = 7}, "shm.slot.generation"},
        {{.slot = unsent.id, .generation = unsent.generation}, "shm.varslot.ownership"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        assert_breaks(varpool_resolve(&pools->receiver, &cases[i].descriptor, &slot),
                      cases[i].rule);

    assert_ok(varpool_resolve(&pools->receiver, &good, &slot));
    assert_ok(varpool_free(&pools->receiver, &slot));
    assert_breaks(varpool_free(&pools->receiver, &slot), "shm.varslot.freeing");
}

static void a_claimed_extent_is_backed_before_it_is_touched(void **state) {
    struct pools *pools = open_pools();
    struct wire_descriptor lie = {.slot = WIRE_VARIABLE_SLOT | 100, .generation = 1};
    struct slot slot;

    pools->sender.classes[CLASS_16K].extents = 8;
    assert_breaks(varpool_resolve(&pools->receiver, &lie, &slot), "shm.slot.generation");
}

static void a_corrupt_free_list_is_caught(void **state) {
    struct pools *pools = open_pools();
    struct slot slot = take(pools, CLASS_16K);

    /* It leads back to a slot in use, and then out of the pool. */
    first_meta(pools)[1].next_free = 1;
    take(pools, CLASS_16K);
    assert_breaks(varpool_allocate(&pools->sender, CLASS_16K, true, &slot), "shm.varslot.freelist");

    pools->sender.classes[CLASS_16K].free_head = 65;
    assert_breaks(varpool_allocate(&pools->sender, CLASS_16K, true, &slot), "shm.varslot.freelist");

    first_meta(pools)[2].next_free = 3;
    pools->sender.classes[CLASS_16K].free_head = 3;
    assert_false(varpool_trim(&pools->sender));
}

static void a_slot_popped_but_never_owned_is_reclaimed(void **state) {
    struct pools *pools = open_pools();
    uint64_t before = bytes_on_disk();

    /* What a process leaves that is killed right after its swap: off the list, with no owner. */
    take(pools, CLASS_16K);
    first_meta(pools)[0] = (struct wire_slot_meta){0};
    take(pools, CLASS_16K);

    entry_recover(pools->segment, 1);
    assert_in_range(bytes_on_disk(), 0, before + 64 * KIB);
    attach(pools);
    assert_int_equal(take_all(pools, CLASS_16K, true), 8 * 64 + 8 * 16);
}

static void trimming_spares_a_class_that_is_in_use(void **state) {
    struct pools *pools = open_pools();
    struct slot kept = take(pools, CLASS_16K);
    struct slot freed = take(pools, CLASS_1M);
    uint64_t before = bytes_on_disk();

    kept.bytes[0] = 42;
    assert_ok(varpool_free(&pools->sender, &freed));
    assert_false(varpool_trim(&pools->sender));
    assert_in_range(before - bytes_on_disk(), MIB - 64 * KIB, 2 * MIB);
    assert_int_equal(kept.bytes[0], 42);

    assert_ok(varpool_free(&pools->sender, &kept));
    assert_true(varpool_trim(&pools->sender));
}

#define HANDOVERS 100000

static void *receive_all(void *argument) {
    struct pools *pools = argument;
    struct ring ring = ring_make(pools->port.out.descriptors, pools->port.out.mask + 1,
                                 pools->port.out.shared, false);

    for (uint32_t i = 0; i < HANDOVERS; i++) {
        struct wire_descriptor descriptor;
        struct slot slot;

        while (ring_read_head(&ring) == 0)
            sched_yield();
        ring_peek(&ring, &descriptor);
        ring_pop(&ring);
        ring_publish_tail(&ring);
        if (varpool_resolve(&pools->receiver, &descriptor, &slot) < 0 ||
            memcmp(slot.bytes, &i, sizeof(i)) != 0 || varpool_free(&pools->receiver, &slot) < 0)
            abort();
    }
    return NULL;
}

static void two_threads_share_the_free_list(void **state) {
    struct pools *pools = open_pools();
    struct ring *ring = &pools->port.out;
    pthread_t receiver;

    assert_int_equal(pthread_create(&receiver, NULL, receive_all, pools), 0);
    for (uint32_t i = 0; i < HANDOVERS; i++) {
        while (ring_room(ring) == 0)
            sched_yield();

        /* The sender frees too, so that pushes meet pushes as well as pops. */
        struct slot spare = take(pools, CLASS_16K);
        struct slot slot = take(pools, CLASS_16K);
        assert_ok(varpool_free(&pools->sender, &spare));
        memcpy(slot.bytes, &i, sizeof(i));
        struct wire_descriptor sent = send(pools, &slot);
        *ring_push(ring, 0, 0, 0, 0) = sent;
        ring_reveal(ring);
        ring_publish_head(ring);
    }

    pthread_join(receiver, NULL);
    assert_int_equal(take_all(pools, CLASS_16K, true), 8 * 64 + 8 * 16);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(the_smallest_class_that_fits_is_chosen),
        TEST(a_class_grows_by_extents_and_then_spills_upward),
        TEST(an_extent_describes_itself_and_its_slots),
        TEST(the_last_slot_is_kept_for_answers),
        TEST(the_tag_survives_an_empty_list),
        TEST(a_bad_descriptor_names_its_rule),
        TEST(a_claimed_extent_is_backed_before_it_is_touched),
        TEST(a_corrupt_free_list_is_caught),
        TEST(a_slot_popped_but_never_owned_is_reclaimed),
        TEST(trimming_spares_a_class_that_is_in_use),
        TEST(two_threads_share_the_free_list),
    };

    return RUN_TESTS(tests);
}
