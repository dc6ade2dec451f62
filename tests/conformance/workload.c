#include "conformance/workload.h"

#include <string.h>

#include "conformance/vandal.h"

static const uint8_t zeros[1 << 20];

static bool one_in(struct workload *workload, uint32_t odds) {
    return dice_roll(&workload->dice, odds) == 0;
}

/* Small sizes are as likely as large ones. */
static size_t choose_size(struct workload *workload) {
    return dice_roll(&workload->dice, (workload->size_max >> dice_roll(&workload->dice, 14)) + 1);
}

static void read_all(struct workload *workload, const void *data, size_t size) {
    const volatile uint8_t *bytes = data;

    for (size_t i = 0; i < size; i += 1024)
        (void)bytes[i];
    if (size > 0)
        (void)bytes[size - 1];
    workload->bytes_read += size;
}

/* It tries both directions; the wrong one is an error like any other. */
static void use_stream(struct workload *workload, cluster_stream *stream) {
    size_t size = choose_size(workload);
    const void *data = zeros;
    void *loan;

    if (one_in(workload, 2) && cluster_stream_loan(stream, size, 0, &loan) >= 0)
        data = memset(loan, 0, size);
    cluster_stream_send(stream, data, size, 0);
    if (one_in(workload, 4))
        cluster_stream_send_many(stream, zeros, 8, 10, 0);
    if (cluster_stream_borrow(stream, 0, &data, &size) > 0)
        read_all(workload, data, size);
    if (one_in(workload, 30))
        cluster_stream_close(stream);
}

static void end_call(struct workload_call *slot) {
    cluster_stream_free(slot->stream);
    cluster_call_free(slot->call);
    *slot = (struct workload_call){0};
}

static int send_stream_call(struct workload_call *slot, uint64_t method) {
    cluster_stream_direction direction =
        method == METHOD_RECEIVE ? CLUSTER_STREAM_SEND : CLUSTER_STREAM_RECEIVE;

    int r = cluster_call_open_stream(slot->call, direction, 0, &slot->stream);
    if (r < 0)
        return r;

    struct plain_bytes id = plain_varint(cluster_stream_id(slot->stream));
    return cluster_call_send(slot->call, id.data, id.size, 0);
}

static int send_plain_call(struct workload *workload, cluster_call *call) {
    static const cluster_metadata entry = {"key", CLUSTER_METADATA_STRING, "value", 5};
    size_t size = choose_size(workload);
    const void *data = zeros;
    void *loan;

    if (one_in(workload, 3))
        cluster_call_set_metadata(call, &entry, 1);
    if (one_in(workload, 2) && cluster_call_loan(call, size, 0, &loan) >= 0)
        data = memset(loan, 0, size);
    return cluster_call_send(call, data, size, 0);
}

static void start_call(struct workload *workload, struct workload_call *slot) {
    uint64_t method =
        one_in(workload, 2) ? METHOD_ECHO : 1 + dice_roll(&workload->dice, METHOD_UNKNOWN);
    bool streams = method == METHOD_RECEIVE || method == METHOD_SEND;

    if (cluster_call_new(workload->peer, method, &slot->call) < 0)
        return;
    if ((streams ? send_stream_call(slot, method) : send_plain_call(workload, slot->call)) < 0)
        end_call(slot);
}

static void continue_call(struct workload *workload, struct workload_call *slot) {
    const cluster_metadata *entries;
    size_t count = 0;
    size_t size;

    if (slot->stream)
        use_stream(workload, slot->stream);
    if (cluster_call_wait(slot->call, 0) == -EAGAIN && !one_in(workload, 20))
        return;

    if (one_in(workload, 4))
        cluster_call_copy_result(slot->call);
    const void *result = cluster_call_result(slot->call, &size);
    read_all(workload, result, size);
    cluster_call_metadata(slot->call, &entries, &count);
    for (size_t i = 0; i < count; i++)
        read_all(workload, entries[i].data, entries[i].size);
    end_call(slot);
}

static void answer(struct workload *workload) {
    cluster_request *request = ours_take_request(workload->ours);
    size_t size;
    const void *data = cluster_request_arguments(request, &size);
    void *loan;

    read_all(workload, data, size);
    size = choose_size(workload);
    data = cluster_request_loan(request, size, &loan) >= 0 ? memset(loan, 0, size) : zeros;
    cluster_request_reply(request, data, size);
}

void workload_step(struct workload *workload) {
    struct workload_call *slot = &workload->calls[dice_roll(&workload->dice, WORKLOAD_CALLS)];

    if (slot->call)
        continue_call(workload, slot);
    else
        start_call(workload, slot);
    if (workload->ours->stream)
        use_stream(workload, workload->ours->stream);
    if (workload->ours->held_count > 0 && one_in(workload, 10))
        answer(workload);
    assert_ok(cluster_loop_dispatch(workload->ours->loop));
}

static void workload_free(void *argument) {
    struct workload *workload = argument;

    for (size_t i = 0; i < WORKLOAD_CALLS; i++)
        end_call(&workload->calls[i]);
}

struct workload *workload_new(struct ours *ours, cluster_peer *peer, size_t size_max,
                              uint64_t seed) {
    struct workload *workload = test_alloc(sizeof(*workload));

    assert_true(size_max <= sizeof(zeros));
    *workload = (struct workload){.ours = ours, .peer = peer, .size_max = size_max, .dice = seed};
    test_defer(workload_free, workload);
    return workload;
}
