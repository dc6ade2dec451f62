#include "segment/traffic.h"

#include <unistd.h>

#include "base/error.h"
#include "segment/geometry.h"

static int read_at(int fd, void *data, size_t size, uint64_t offset) {
    if (pread(fd, data, size, (off_t)offset) != (ssize_t)size)
        return error_set(-EIO, "cannot read a channel's counters");
    return 0;
}

static struct traffic traffic_of(const struct wire_side *sides, enum side sender,
                                 uint32_t ring_size) {
    /* The two counts were not read at one instant, so the second may be ahead. */
    uint64_t queued = sides[sender].sent.messages - sides[side_other(sender)].sent.taken;

    return (struct traffic){
        .calls = sides[sender].sent.calls,
        .bytes = sides[sender].sent.bytes,
        .queued = queued > INT64_MAX ? 0 : (uint32_t)min_u64(queued, ring_size - 1),
    };
}

int traffic_read(int fd, uint32_t max_payload, struct traffic *ret_from_host,
                 struct traffic *ret_from_guest) {
    struct geometry g;
    struct wire_side sides[2];

    int r = geometry_plan(&(struct segment_config){.max_payload = max_payload}, &g);
    if (r >= 0)
        r = read_at(fd, sides, sizeof(sides), g.extension + sizeof(struct wire_extension));
    if (r < 0)
        return r;

    *ret_from_host = traffic_of(sides, SIDE_HOST, g.config.ring_size);
    *ret_from_guest = traffic_of(sides, SIDE_GUEST, g.config.ring_size);
    return 0;
}
