/* The segment of one channel, as clusterd makes it for two members. */
#pragma once

#include <stdint.h>

/*
 * Returns a memfd holding a one-guest segment with both ends attached. It is sealed against
 * resizing, takes further seals, and is not mapped here. max_payload may be 0 for the default.
 */
int channel_segment_create(const char *name, uint32_t max_payload);
