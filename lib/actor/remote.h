/*
 * What both ends of a call to a grain agree on. Each type is a method of its own. In postcard, the
 * arguments are (name: string, message type: u64, message: bytes). The value of a reply is the
 * grain's bytes as they are, and that of an error is a negative errno value, as an i32.
 */
#pragma once

#include <stdio.h>

#include <cluster/grain.h>

#define REMOTE_METHOD_PREFIX "cluster.grain.1/"

static inline uint64_t remote_method(const char *type) {
    char name[sizeof(REMOTE_METHOD_PREFIX) + CLUSTER_ACTOR_NAME_MAX];

    snprintf(name, sizeof(name), REMOTE_METHOD_PREFIX "%.*s", CLUSTER_ACTOR_NAME_MAX, type);
    return cluster_method_id(name);
}
