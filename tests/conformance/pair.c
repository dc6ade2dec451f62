#include "conformance/pair.h"

#include <fcntl.h>
#include <string.h>

#include "base/fd.h"

#define SYNC_ID 0x5a5a5a5a

const struct plain_config small_config = {
    .max_payload = 252,
    .credit = 1024,
    .max_guests = 2,
    .ring_size = 8,
    .slot_size = 256,
    .slots = 4,
    .max_streams = 6,
};

struct plain_segment *segment_file_create(const char *path, const struct plain_config *config) {
    int fd = assert_syscall(open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600));

    return plain_segment_create(fd, config);
}

struct plain_segment *segment_file_map(const char *path) {
    return plain_segment_map(assert_syscall(open(path, O_RDWR | O_CLOEXEC)));
}

void assert_same_layout(const struct plain_segment *actual, const struct plain_segment *expected) {
    size_t before = offsetof(struct plain_header, total_size);
    size_t after = offsetof(struct plain_header, max_payload_size);

    assert_true(actual->size >= expected->size);
    assert_memory_equal(actual->bytes, expected->bytes, before);
    assert_memory_equal(actual->bytes + after, expected->bytes + after, expected->size - after);
}

static struct pair *await_connection(struct ours *ours, struct plain_peer *plain,
                                     unsigned connects_before) {
    struct pair *pair = test_alloc(sizeof(*pair));

    assert_non_null(plain);
    plain->idle = ours_step;
    plain->idle_argument = ours;
    run_until(ours, ours->connects > connects_before);
    *pair = (struct pair){.ours = ours, .peer = ours->newest, .plain = plain};
    return pair;
}

struct pair *pair_admit(struct ours *ours, enum role role) {
    unsigned connects = ours->connects;

    if (role == ROLE_WALK_IN_GUEST)
        return await_connection(ours, plain_walk_in(segment_file_map(ours->path)), connects);

    struct ticket *ticket = ours_spawn(ours);
    struct plain_segment *segment = plain_segment_map(fd_take(&ticket->segment));
    struct plain_peer *plain =
        plain_use_ticket(segment, ticket->peer_id, fd_take(&ticket->doorbell));
    struct pair *pair = await_connection(ours, plain, connects);

    assert_ptr_equal(pair->peer, ticket->peer);
    pair->ticket = ticket;
    return pair;
}

struct pair *pair_visit(struct ours *ours, enum role role, struct plain_segment *segment) {
    /* The last entry has the offsets that are easiest to get wrong; a walk-in takes the first. */
    struct plain_peer *plain =
        plain_host(segment, role == ROLE_HOST ? segment->config.max_guests : 1);
    if (role == ROLE_HOST)
        assert_ok(ours_attach(ours, ours->path, plain->id, plain_reserve(plain)));
    else
        assert_ok(cluster_hub_connect(ours->loop, ours->path, TEST_TIMEOUT_NS, NULL));
    assert_int_equal(plain->entry->state, PLAIN_ATTACHED);
    return await_connection(ours, plain, 0);
}

struct pair *pair_open_with(void **state, const struct plain_config *config) {
    const struct variant *variant = *state;
    struct ours *ours = ours_new();

    if (variant->role == ROLE_HOST || variant->role == ROLE_WALK_IN_HOST)
        return pair_visit(ours, variant->role, segment_file_create(ours->path, config));
    ours_host(ours, config, variant->role != ROLE_SEALED_GUEST);
    return pair_admit(ours, variant->role);
}

struct pair *pair_open(void **state) {
    return pair_open_with(state, &small_config);
}

void pair_sync(struct pair *pair) {
    plain_request(pair->plain, SYNC_ID, METHOD_ECHO, BYTES("sync"));
    plain_expect_reply(pair->plain, SYNC_ID, BYTES("sync"));
}

const char *pair_expect_end(struct pair *pair, int status) {
    run_until(pair->ours, cluster_peer_status(pair->peer) != 0);

    const char *reason = test_format("%s", cluster_peer_reason(pair->peer));
    if (cluster_peer_status(pair->peer) != status)
        test_fail("the connection ended with %d, not %d: %s", cluster_peer_status(pair->peer),
                  status, reason);
    return reason;
}

void pair_expect_violation(struct pair *pair, const char *rule) {
    const char *reason = pair_expect_end(pair, -EPROTO);
    size_t size = strlen(rule);

    if (strncmp(reason, rule, size) != 0 || strcspn(reason, ": ") != size)
        test_fail("the peer broke %s, but was dropped with \"%s\"", rule, reason);

    struct plain_bytes told = plain_receive(pair->plain, PLAIN_GOODBYE).payload;
    uint64_t told_size = plain_take_varint(&told);
    assert_int_equal(told_size, told.size);
    assert_true(told.size >= size);
    assert_memory_equal(told.data, rule, size);
}

cluster_stream *pair_accept_stream(struct pair *pair, uint32_t request_id, uint64_t method) {
    size_t held = pair->ours->held_count;

    plain_request(pair->plain, request_id, method, plain_varint(plain_open_stream(pair->plain)));
    run_until(pair->ours, pair->ours->held_count > held);
    return pair->ours->stream;
}

struct opened pair_open_stream(struct pair *pair, cluster_stream_direction direction) {
    struct opened opened = {.call = ours_prepare(pair->peer, METHOD_HOLD)};

    assert_ok(cluster_call_open_stream(opened.call, direction, TEST_TIMEOUT_NS, &opened.stream));
    opened.id = cluster_stream_id(ours_own(opened.stream));

    struct plain_bytes arguments = plain_varint(opened.id);
    assert_ok(cluster_call_send(opened.call, arguments.data, arguments.size, TEST_TIMEOUT_NS));
    opened.request_id = plain_receive(pair->plain, PLAIN_REQUEST).id;
    return opened;
}
