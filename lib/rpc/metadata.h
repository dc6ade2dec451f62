/* The metadata at the start of every request and response. */
#pragma once

#include <cluster/postcard.h>

#include "rpc/payload.h"

/* What a call or a request holds of it: encoded to go out, and decoded as it came in. */
struct metadata {
    uint8_t *outgoing; /* NULL for none */
    size_t outgoing_size;
    cluster_metadata *incoming; /* decoded when it is first asked for */
    size_t incoming_count;
};

static inline void metadata_deinit(struct metadata *metadata) {
    if (metadata->outgoing)
        free(metadata->outgoing);
    if (metadata->incoming)
        free(metadata->incoming);
}

int metadata_set_outgoing(struct metadata *metadata, const cluster_metadata *entries, size_t count);

int metadata_get_incoming(struct metadata *metadata, const struct payload *payload,
                          const cluster_metadata **ret, size_t *ret_count);

int metadata_skip_entries(struct payload *payload);

/* Moves value_offset past it. -EBADMSG if it is malformed, -EPROTO if it is over a limit. */
static inline int metadata_skip(struct payload *payload) {
    if (unlikely(payload->size == 0 || payload_bytes(payload)[0] != 0))
        return metadata_skip_entries(payload);

    payload->value_offset = 1;
    return 0;
}
