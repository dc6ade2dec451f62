/*
 * What a service manager is told: that we are ready, what we are doing, that the loop still turns,
 * and that we are stopping. Without $NOTIFY_SOCKET none of it does anything.
 */
#pragma once

#include "registry/registry.h"

/* All zeros is one that has not started. */
struct service {
    struct registry *registry;
    uint64_t heartbeat_ns;
    struct alarm heartbeat;
    struct waiter news;
    struct alarm status;
};

/* Says that we are ready, and from then on keeps the status line and the watchdog up to date. */
void service_start(struct service *service, struct registry *registry);

void service_announce_stop(const struct service *service);

/* Comes before the registry's end. */
void service_deinit(struct service *service);
