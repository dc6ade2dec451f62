/* Calls to the grains that a peer serves. It is libcluster's long form, and keeps no state. */
#include "actor/remote.h"

#include <string.h>

#include <cluster/cluster.h>

#include "actor/actor.h"
#include "base/clock.h"

#define ERRNO_MAX 4095

DEFINE_CLEANUP(cluster_call *, cluster_call_free);

int cluster_grain_call_new(cluster_peer *peer, const char *type, cluster_call **ret) {
    char name[CLUSTER_ACTOR_NAME_MAX + 1];

    require_argument(type);
    return name_copy(name, type, NULL) ?: cluster_call_new(peer, remote_method(name), ret);
}

int cluster_grain_call_send(cluster_call *call, const char *name, uint64_t message_type,
                            const void *data, size_t size, uint64_t timeout_ns) {
    require_argument(name && (data || size == 0) && size < PTRDIFF_MAX / 2);

    size_t length = strlen(name);
    if (length > CLUSTER_GRAIN_NAME_MAX)
        return error_set(-ENAMETOOLONG, "a grain's name in a call has at most %d bytes, not %zu",
                         CLUSTER_GRAIN_NAME_MAX, length);

    size_t capacity = length + size + 3 * (size_t)CLUSTER_POSTCARD_LENGTH_MAX;
    CLEANUP(freep) void *arguments = malloc(capacity);
    if (!arguments)
        return error_no_memory();

    cluster_writer writer = cluster_writer_make(arguments, capacity);
    cluster_writer_string(&writer, name);
    cluster_writer_u64(&writer, message_type);
    cluster_writer_bytes(&writer, data, size);
    return cluster_writer_finish(&writer, &size)
               ?: cluster_call_send(call, arguments, size, timeout_ns);
}

int cluster_grain_call_error(const cluster_call *call) {
    size_t size;

    require_argument(call);

    const void *value = cluster_call_result(call, &size);
    cluster_reader reader = cluster_reader_make(value, size);
    int32_t error = cluster_reader_i32(&reader);
    if (cluster_reader_finish(&reader) < 0 || error >= 0 || error < -ERRNO_MAX)
        return error_set(-EREMOTEIO, "the call to a grain failed, and the peer named no errno");
    return error_set(error, "the call to a grain failed there: %s", error_describe(error));
}

int cluster_grain_call(cluster_peer *peer, const char *type, const char *name,
                       uint64_t message_type, const void *data, size_t size, uint64_t timeout_ns,
                       cluster_call **ret) {
    CLEANUP(cluster_call_freep) cluster_call *call = NULL;
    uint64_t deadline_ns = clock_deadline(timeout_ns);

    require_time(timeout_ns);
    int r = cluster_grain_call_new(peer, type, &call)
                ?: cluster_grain_call_send(call, name, message_type, data, size, timeout_ns);
    if (r != 0)
        return r;

    if (deadline_ns != CLUSTER_FOREVER)
        timeout_ns = deadline_ns - min_u64(clock_now_ns(), deadline_ns - 1);
    r = cluster_call_wait(call, timeout_ns);
    if (r == -ENOSYS)
        return error_set(r, "%s serves no grains of the type \"%s\"", cluster_peer_name(peer),
                         type);
    if (r == -EREMOTEIO)
        return error_set(r, "%s", cluster_strerror(cluster_grain_call_error(call)));
    if (r == 0 && ret)
        *ret = TAKE(call);
    return r;
}
