#include "segment/channel.h"

#include "base/fd.h"
#include "segment/entry.h"

int channel_segment_create(const char *name, uint32_t max_payload) {
    CLEANUP(segment_unrefp) struct segment *segment = NULL;
    struct geometry geometry;
    uint32_t epoch;

    int r = geometry_plan(&(struct segment_config){.max_payload = max_payload}, &geometry);
    if (r < 0)
        return r;

    r = segment_create_sealed(name, &geometry, true, &segment);
    if (r < 0)
        return r;

    /* Attaching for both ends lets either one send before the other has mapped it. */
    entry_reserve(segment, 0, &epoch);
    r = entry_attach(segment, 0, &epoch);
    return r < 0 ? r : fd_take(&segment->fd);
}
