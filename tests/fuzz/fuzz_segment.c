/*
 * The input picks a way of attaching, and spoils the header, the entry and the extension of a good
 * segment. Attaching either explains its refusal or gives a peer that is safe to use, and whichever
 * it is, no descriptor stays behind.
 */
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/fd.h"
#include "conformance/workload.h"
#include "fuzz/fuzz.h"
#include "fuzz/small.h"
#include "rpc/owner.h"
#include "segment/entry.h"

#define STEPS 6

enum way {
    WAY_SEALED_TICKET,
    WAY_SHARED_TICKET,
    WAY_WALK_IN,
    WAY_CHANNEL_GUEST,
    WAY_CHANNEL_HOST,
    WAY_SNAPSHOT,
    WAY_COUNT,
};

static bool is_named(enum way way) {
    return way == WAY_SHARED_TICKET || way == WAY_WALK_IN;
}

static void flip(void *fields, size_t size, struct input *input) {
    for (uint8_t *byte = fields; size > 0; size--)
        *byte++ ^= input_byte(input);
}

/* The input says which bits to flip, so zeros leave the segment as good as it was. */
static void spoil(struct segment *segment, struct input *input) {
    flip(segment_header(segment), offsetof(struct wire_header, reserved), input);
    flip(segment_entry(segment, 0), offsetof(struct wire_entry, reserved), input);
    flip(segment->base + segment->geometry.extension, offsetof(struct wire_extension, reserved),
         input);
}

static int make_file(const char *path, enum way way, struct input *input) {
    CLEANUP(segment_unrefp) struct segment *segment = NULL;
    struct geometry geometry;
    uint32_t epoch;

    int fd = is_named(way) ? open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600)
                           : memfd_create("spoilt", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    demand(fd >= 0 && geometry_plan(&small_segment, &geometry) == 0);
    demand(segment_create_shared(dup(fd), &geometry, &segment) == 0);
    if (way != WAY_WALK_IN)
        demand(entry_reserve(segment, 0, &epoch));
    if (way == WAY_CHANNEL_GUEST || way == WAY_CHANNEL_HOST)
        demand(entry_attach(segment, 0, &epoch) == 0);

    uint64_t size = input_number(input, 2) ?: geometry_full_size(&geometry);
    spoil(segment, input);
    demand(ftruncate(fd, (off_t)size) == 0);
    demand(is_named(way) || fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK) == 0);
    return fd;
}

/* As `clusterctl inspect` does. */
static int take_snapshot(int fd) {
    CLEANUP(segment_unrefp) struct segment *segment = NULL;
    uint64_t size = (uint64_t)lseek(fd, 0, SEEK_END);
    struct entry_offsets offsets;

    int r = segment_snapshot(fd, &segment);
    if (r < 0)
        return r;

    demand(segment->geometry.fixed_size <= size);
    for (unsigned i = 0; r >= 0 && i < segment->geometry.config.max_guests; i++)
        r = segment_load_offsets(segment, i, &offsets);
    return r;
}

static int open_channel(struct ours *ours, struct channel_end end) {
    cluster_peer *peer;

    demand(peer_new(ours->loop, "other", &peer) == 0);
    int r = channel_open(peer, &end);
    if (r < 0)
        peer_retire(peer, -ESHUTDOWN, NULL);
    cluster_peer_unref(peer);
    return r;
}

/* Takes both descriptors. */
static int attach(struct ours *ours, enum way way, int segment, int doorbell) {
    CLEANUP(fd_close) int unused_segment = is_named(way) ? segment : -1;
    CLEANUP(fd_close)
    int unused_doorbell = way == WAY_WALK_IN || way == WAY_SNAPSHOT ? doorbell : -1;

    switch (way) {
    case WAY_SEALED_TICKET:
        return ours_attach(ours, test_format("/proc/self/fd/%d", segment), 1, doorbell);
    case WAY_SHARED_TICKET:
        return ours_attach(ours, ours->path, 1, doorbell);
    case WAY_WALK_IN:
        return cluster_hub_connect(ours->loop, ours->path, TEST_TIMEOUT_NS, NULL);
    case WAY_SNAPSHOT:
        return take_snapshot(segment);
    default:
        return open_channel(ours, (struct channel_end){segment, doorbell, .pidfd = -1, .only = true,
                                                       .is_host = way == WAY_CHANNEL_HOST});
    }
}

/* Whatever the dice say, this reaches the ring, the fixed pool and both size classes. */
static void send_each_size(cluster_peer *peer) {
    static const size_t sizes[] = {1, 100, 1000, SMALL_PAYLOAD_MAX};
    static const uint8_t zeros[SMALL_PAYLOAD_MAX];

    for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
        cluster_call *call;

        if (cluster_call_new(peer, METHOD_ECHO, &call) < 0)
            return;
        cluster_call_send(call, zeros, sizes[i], 0);
        cluster_call_free(call);
    }
}

static void use(struct ours *ours, uint64_t seed) {
    demand(cluster_loop_dispatch(ours->loop) >= 0);
    if (!ours->newest)
        return;

    send_each_size(ours->newest);

    struct workload *workload = workload_new(ours, ours->newest, SMALL_PAYLOAD_MAX, seed);
    for (unsigned i = 0; i < STEPS; i++)
        workload_step(workload);
    cluster_peer_close(ours->newest, NULL);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    uint64_t descriptors = fuzz_free_descriptors();
    struct input input = {data, size};
    struct ours *ours = ours_new();
    uint8_t choice = input_byte(&input);
    enum way way = choice % WAY_COUNT;
    int doorbell[2];

    demand(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, doorbell) == 0);
    int r = attach(ours, way, make_file(ours->path, way, &input), doorbell[0]);
    if (r < 0)
        demand_explained(r);
    else
        use(ours, choice);

    close(doorbell[1]);
    test_teardown(NULL);
    demand(fuzz_free_descriptors() == descriptors);
    return 0;
}
