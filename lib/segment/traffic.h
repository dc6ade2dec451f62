/*
 * What has gone through a channel, read from outside. It is read and never mapped, since a mapping
 * would keep the segment from being sealed. Each figure is only what a member has written.
 */
#pragma once

#include <stdint.h>

struct traffic {
    uint64_t calls; /* these two wrap */
    uint64_t bytes;
    uint32_t queued; /* messages in the ring; below its size whatever the members say */
};

/* `max_payload` as for channel_segment_create(); the segment's own header is not believed. */
int traffic_read(int fd, uint32_t max_payload, struct traffic *ret_from_host,
                 struct traffic *ret_from_guest);
