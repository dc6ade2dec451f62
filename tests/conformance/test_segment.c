/* The segment that we lay out, the file that it lies in, and the segments that we refuse. */
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "conformance/pair.h"

static struct plain_segment *create_in_memory(const struct plain_config *config) {
    int fd = assert_syscall(memfd_create("plain", MFD_CLOEXEC | MFD_ALLOW_SEALING));

    return plain_segment_create(fd, config);
}

static void our_layout_is_the_specified_one(void **state) {
    /* The later ones have pools and tables that end within a line, and bitmaps with spare bits. */
    static const struct plain_config configs[] = {
        {252, 1024, 1, 2, 256, 1, 2},
        {36, 77, 3, 16, 40, 65, 7, 5 * CLUSTER_SEC},
        {68, 1, 255, 4, 72, 513, 3},
    };

    for (size_t i = 0; i < sizeof(configs) / sizeof(configs[0]); i++) {
        struct ours *ours = ours_new();

        ours_host(ours, &configs[i], true);
        assert_same_layout(segment_file_map(ours->path), create_in_memory(&configs[i]));
        test_teardown(state);
    }
}

static void we_follow_the_offsets_that_a_host_stored(void **state) {
    struct ours *ours = ours_new();
    struct plain_segment *segment = segment_file_create(ours->path, &small_config);
    struct plain_entry *entries = segment->entries;

    entries[0].ring_offset = entries[1].ring_offset;
    entries[0].channel_table_offset = entries[1].channel_table_offset;
    struct pair *pair = pair_visit(ours, ROLE_WALK_IN_HOST, segment);

    pair_sync(pair);
    assert_int_equal(pair->plain->streams[pair_open_stream(pair, CLUSTER_STREAM_SEND).id].state,
                     PLAIN_ACTIVE);
}

static void what_lies_in_an_empty_ring_is_never_read(void **state) {
    struct ours *ours = ours_new();
    struct plain_segment *segment = segment_file_create(ours->path, &small_config);
    struct plain_ring ring = plain_host(segment, 1)->out;

    memset(ring.descriptors, 0xff, ring.size * sizeof(*ring.descriptors));
    struct pair *pair = pair_visit(ours, ROLE_WALK_IN_HOST, segment);
    ours_settle(ours);
    pair_sync(pair);
}

static void assert_zeros(const uint8_t *bytes, size_t size) {
    assert_memory_equal(bytes, test_alloc(size), size);
}

/* Between two libcluster ends, which have things of their own to keep somewhere. */
static void reserved_bytes_stay_zero(void **state) {
    struct ours *host = ours_new();
    struct ours *guest = ours_new();

    ours_host(host, &small_config, true);
    struct ticket *ticket = ours_spawn(host);
    ours_use_ticket(guest, ticket);
    struct plain_peer *view = plain_host(segment_file_map(host->path), ticket->peer_id);
    assert_ok(cluster_peer_wait(ticket->peer, TEST_TIMEOUT_NS));

    for (uint32_t i = 0; i < 2 * small_config.ring_size; i++) {
        cluster_call *call = ours_call(ticket->peer, METHOD_ECHO, plain_pattern(i, i * 50));

        run_until(guest, guest->echoes > i);
        ours_expect(call, 0, plain_pattern(i, i * 50));
    }
    cluster_stream *stream;
    assert_ok(
        cluster_call_open_stream(ours_prepare(ticket->peer, 1), CLUSTER_STREAM_SEND, 0, &stream));
    ours_own(stream);

    assert_zeros(view->segment->header->reserved, sizeof(view->segment->header->reserved));
    assert_zeros(view->entry->reserved, sizeof(view->entry->reserved));
    for (uint32_t id = 0; id < small_config.max_streams; id++)
        assert_zeros(view->streams[id].reserved, sizeof(view->streams[id].reserved));
    for (uint32_t i = 0; i < 2 * small_config.ring_size; i++) {
        assert_int_equal(view->in.descriptors[i].flags, 0);
        assert_zeros(view->in.descriptors[i].reserved, sizeof(view->in.descriptors[i].reserved));
    }
}

static const struct plain_config crowded = {252, 1024, 255, 8, 256, 256, 6};

/* Attaches as early as any guest could, and looks first at what a host would write last. */
static int attach_eagerly(void *path) {
    struct plain_segment *expected = create_in_memory(&crowded);
    char magic[sizeof(expected->header->magic)] = {0};
    int fd = -1;

    print_message("watching\n");
    for (uint64_t deadline = test_deadline(); memcmp(magic, PLAIN_MAGIC, sizeof(magic)) != 0;) {
        assert_false(test_has_passed(deadline));
        if (fd < 0)
            fd = open(path, O_RDWR | O_CLOEXEC);
        else
            assert_syscall(pread(fd, magic, sizeof(magic), 0));
    }

    struct plain_segment *segment = plain_segment_map(fd);
    struct plain_pool last = plain_segment_pool(segment, crowded.max_guests);
    assert_int_equal(plain_pool_count_free(&last), crowded.slots);
    assert_same_layout(segment, expected);
    return 0;
}

static void the_magic_is_written_last(void **state) {
    struct ours *ours = ours_new();
    struct child *guest = child_fork(attach_eagerly, (void *)ours->path);

    child_wait_line(guest, "watching");
    ours_host(ours, &crowded, true);
    assert_status(child_wait(guest), 0);
}

static mode_t permissions(const char *path) {
    struct stat status;

    assert_syscall(stat(path, &status));
    return status.st_mode & 07777;
}

static void the_file_has_the_mode_asked_for_whatever_the_umask(void **state) {
    static const struct {
        mode_t umask, asked, expected;
    } cases[] = {{0, 0, 0600}, {077, 0660, 0660}};

    for (size_t i = 0; i < sizeof(cases) / sizeof(cases[0]); i++) {
        struct ours *ours = ours_new();
        cluster_hub_options options = ours_options(&small_config, ours->path);
        mode_t saved = umask(cases[i].umask);

        options.mode = cases[i].asked;
        assert_ok(cluster_hub_new(ours->loop, &options, &ours->hub));
        umask(saved);
        assert_int_equal(permissions(ours->path), cases[i].expected);
        assert_int_equal(permissions(test_path("hub.sock")), cases[i].expected);
        test_teardown(state);
    }
}

static int host_and_crash(void *unused) {
    ours_host(ours_new(), &small_config, true);
    return 0; /* with no teardown */
}

static void a_dead_hosts_file_is_replaced(void **state) {
    assert_status(child_wait(child_fork(host_and_crash, NULL)), 0);

    struct ours *ours = ours_new();
    struct plain_peer *stranded = plain_walk_in(segment_file_map(ours->path));
    ours_host(ours, &small_config, true);

    struct pair *pair = pair_admit(ours, ROLE_WALK_IN_GUEST);
    assert_int_equal(pair->plain->id, stranded->id);
    pair_sync(pair);
    assert_int_equal(stranded->entry->to_guest.head, 0);
}

static void a_living_hosts_file_and_a_strangers_file_are_kept(void **state) {
    struct pair *pair = pair_open(state);
    cluster_hub_options options = ours_options(&small_config, pair->ours->path);
    cluster_hub *hub;

    assert_error(cluster_hub_new(pair->ours->loop, &options, &hub), -EADDRINUSE);
    pair_sync(pair);

    options.path = test_path("letter");
    test_write_text(options.path, "Dear reader");
    assert_error(cluster_hub_new(pair->ours->loop, &options, &hub), -EEXIST);
    assert_string_equal(test_read_file(options.path, NULL), "Dear reader");
}

static void a_hub_holds_255_guests_and_no_more(void **state) {
    struct ours *ours = ours_new();
    struct plain_config config = crowded;
    cluster_hub_options options = ours_options(&config, ours->path);

    options.max_guests = 256;
    assert_error(cluster_hub_new(ours->loop, &options, &ours->hub), -EINVAL);

    ours_host(ours, &config, true);
    struct plain_segment *segment = segment_file_map(ours->path);
    struct plain_peer *guests[255];
    for (uint32_t i = 0; i < 255; i++) {
        guests[i] = plain_walk_in(segment);
        guests[i]->idle = ours_step;
        guests[i]->idle_argument = ours;
        plain_request(guests[i], 1, METHOD_ECHO, plain_pattern(i, 100));
    }
    for (uint32_t i = 0; i < 255; i++)
        plain_expect_reply(guests[i], 1, plain_pattern(i, 100));
    assert_error(cluster_hub_spawn(ours->hub, ARGV("true"), NULL, NULL), -EUSERS);
}

static void we_cannot_walk_into_a_full_hub(void **state) {
    struct ours *ours = ours_new();
    struct plain_segment *segment = segment_file_create(ours->path, &small_config);

    segment->entries[0].state = PLAIN_RESERVED;
    segment->entries[1].state = PLAIN_LEAVING;
    assert_error(cluster_hub_connect(ours->loop, ours->path, TEST_TIMEOUT_NS, NULL), -EUSERS);
}

static void version_2_is_refused_naming_both_versions(void **state) {
    struct ours *ours = ours_new();
    struct plain_segment *segment = segment_file_create(ours->path, &small_config);

    segment->header->version = 2;
    int r = cluster_hub_connect(ours->loop, ours->path, TEST_TIMEOUT_NS, NULL);
    assert_error(r, -EPROTONOSUPPORT);
    assert_contains(cluster_strerror(r), "version 2");
    assert_contains(cluster_strerror(r), "version 1");
    assert_int_equal(segment->entries[0].state, PLAIN_EMPTY);
}

#define FIELD(type, base, name) (base) + offsetof(type, name), sizeof(((type *)0)->name)
#define HEADER(name)            FIELD(struct plain_header, 0, name)
#define ENTRY(name)             FIELD(struct plain_entry, sizeof(struct plain_header), name)

static const struct {
    size_t offset;
    size_t size;
    uint64_t value;
    const char *rule;
} spoilt_fields[] = {
    {HEADER(magic), 0, "shm.segment.magic"},
    {HEADER(header_size), 64, "shm.segment.header-size"},
    {HEADER(total_size), 1 << 20, "shm.segment.header"},
    {HEADER(max_payload_size), 253, "shm.segment.header"},
    {HEADER(initial_credit), UINT32_MAX, "shm.segment.header"},
    {HEADER(max_guests), 256, "shm.segment.header"},
    {HEADER(ring_size), 1, "shm.segment.header"},
    {HEADER(ring_size), 6, "shm.segment.header"},
    {HEADER(slot_size), 260, "shm.segment.header"},
    {HEADER(slots_per_guest), 1000, "shm.segment.host-slots"},
    {HEADER(peer_table_offset), UINT64_MAX - 63, "shm.segment.peer-table"},
    {HEADER(slot_region_offset), 5760, "shm.segment.host-slots"},
    {HEADER(max_channels), 1000, "shm.flow.channel-table-location"},
    {ENTRY(ring_offset), 5760, "shm.ring.layout"},
    {ENTRY(ring_offset), 3528, "shm.ring.layout"},
    {ENTRY(slot_pool_offset), UINT64_MAX - 63, "shm.segment.guest-slot-offset"},
    {ENTRY(channel_table_offset), 0, "shm.flow.channel-table-location"},
};

static void a_segment_with_a_bad_field_is_refused_by_rule(void **state) {
    for (size_t i = 0; i < sizeof(spoilt_fields) / sizeof(spoilt_fields[0]); i++) {
        struct ours *ours = ours_new();
        struct plain_segment *segment = segment_file_create(ours->path, &small_config);

        memcpy(segment->bytes + spoilt_fields[i].offset, &spoilt_fields[i].value,
               spoilt_fields[i].size);
        int r = cluster_hub_connect(ours->loop, ours->path, TEST_TIMEOUT_NS, NULL);
        assert_error(r, -EPROTO);
        assert_contains(cluster_strerror(r), test_format("%s:", spoilt_fields[i].rule));
        assert_int_not_equal(segment->entries[0].state, PLAIN_ATTACHED);
        test_teardown(state);
    }
}

static int attach_to_memory(struct plain_segment *segment, off_t size, int seals) {
    int doorbell = plain_reserve(plain_host(segment, 1));

    assert_syscall(ftruncate(segment->fd, size));
    assert_syscall(fcntl(segment->fd, F_ADD_SEALS, seals));
    return ours_attach(ours_new(), test_format("/proc/self/fd/%d", dup(segment->fd)), 1, doorbell);
}

static void a_memfd_must_be_sealed_and_whole(void **state) {
    off_t size = (off_t)plain_layout_size(&small_config);

    assert_error(attach_to_memory(create_in_memory(&small_config), size, F_SEAL_GROW), -EPERM);
    assert_contains(cluster_strerror(-EPERM), "sealed");
    assert_error(attach_to_memory(create_in_memory(&small_config), size - 1, F_SEAL_SHRINK),
                 -EPROTO);
    assert_error(attach_to_memory(create_in_memory(&small_config), 0, F_SEAL_SHRINK), -EPROTO);
    assert_ok(attach_to_memory(create_in_memory(&small_config), size, F_SEAL_SHRINK));
}

static void a_guest_cannot_shrink_its_own_segment(void **state) {
    struct pair *pair = pair_open(state);

    assert_int_equal(pair->plain->segment->config.max_guests, 1);
    assert_int_equal(ftruncate(pair->plain->segment->fd, 0), -1);
    assert_int_equal(errno, EPERM);
}

int main(void) {
    const struct CMUnitTest tests[] = {
        TEST(our_layout_is_the_specified_one),
        TEST(we_follow_the_offsets_that_a_host_stored),
        TEST(what_lies_in_an_empty_ring_is_never_read),
        TEST(reserved_bytes_stay_zero),
        TEST(the_magic_is_written_last),
        TEST(the_file_has_the_mode_asked_for_whatever_the_umask),
        TEST(a_dead_hosts_file_is_replaced),
        TEST_VARIANT(a_living_hosts_file_and_a_strangers_file_are_kept, "guest", ROLE_GUEST),
        TEST(a_hub_holds_255_guests_and_no_more),
        TEST(we_cannot_walk_into_a_full_hub),
        TEST(version_2_is_refused_naming_both_versions),
        TEST(a_segment_with_a_bad_field_is_refused_by_rule),
        TEST(a_memfd_must_be_sealed_and_whole),
        TEST_VARIANT(a_guest_cannot_shrink_its_own_segment, "sealed guest", ROLE_SEALED_GUEST),
    };

    return RUN_TESTS(tests);
}
