/* A segment so small that its rings wrap, and its pools and credit run out, within a few steps. */
#pragma once

#include "segment/geometry.h"

#define SMALL_PAYLOAD_MAX 20000 /* enough for two size classes */

static const struct segment_config small_segment = {
    .max_payload = SMALL_PAYLOAD_MAX,
    .stream_credit = 1024,
    .max_streams = 6,
    .ring_size = 8,
    .slot_size = 256,
    .slots = 4,
};
