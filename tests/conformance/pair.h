/*
 * libcluster connected to a plain peer. Both run in the test's thread: whenever the plain peer
 * would sleep it runs our loop, so a test reads as a dialogue and has no races of its own.
 */
#pragma once

#include "conformance/ours.h"

/* What the plain peer is. */
enum role {
    ROLE_GUEST,        /* has a ticket for the shared file */
    ROLE_SEALED_GUEST, /* has a ticket for a segment of its own */
    ROLE_WALK_IN_GUEST,
    ROLE_HOST, /* gives us a ticket */
    ROLE_WALK_IN_HOST,
};

/* A test's state. `detail` means what that test wants it to. */
struct variant {
    enum role role;
    unsigned detail;
};

#define TEST_VARIANT(function, label, ...)                                           \
    {                                                                                \
#function " (" label ")", function, NULL, test_teardown, &(struct variant) { \
            __VA_ARGS__                                                              \
        }                                                                            \
    }

#define TEST_BOTH_SIDES(function) \
    TEST_VARIANT(function, "guest", ROLE_GUEST), TEST_VARIANT(function, "host", ROLE_HOST)

#define TEST_EVERY_GUEST(function)                                 \
    TEST_VARIANT(function, "guest", ROLE_GUEST),                   \
        TEST_VARIANT(function, "sealed guest", ROLE_SEALED_GUEST), \
        TEST_VARIANT(function, "walk-in guest", ROLE_WALK_IN_GUEST)

#define TEST_EVERY_HOST(function)              \
    TEST_VARIANT(function, "host", ROLE_HOST), \
        TEST_VARIANT(function, "walk-in host", ROLE_WALK_IN_HOST)

#define TEST_EVERY_ROLE(function) TEST_EVERY_GUEST(function), TEST_EVERY_HOST(function)

struct pair {
    struct ours *ours;
    cluster_peer *peer; /* the plain peer, as we see it */
    struct plain_peer *plain;
    struct ticket *ticket; /* of a spawned guest */
};

/* Small, so that rings wrap and pools and credit run out all the time. */
extern const struct plain_config small_config;

/* Connects in the role of the test's variant, with small_config or with another. */
struct pair *pair_open(void **state);
struct pair *pair_open_with(void **state, const struct plain_config *config);

/* Adds a plain guest to our hub. */
struct pair *pair_admit(struct ours *ours, enum role role);

/* Attaches us as a guest to a plain host's segment, which lies at ours->path. */
struct pair *pair_visit(struct ours *ours, enum role role, struct plain_segment *segment);

/* The shared file at `path`, made by a plain host or mapped as it is. */
struct plain_segment *segment_file_create(const char *path, const struct plain_config *config);
struct plain_segment *segment_file_map(const char *path);

/* Compares all of `expected` but total_size, which may also cover an extension. */
void assert_same_layout(const struct plain_segment *actual, const struct plain_segment *expected);

/* The plain peer makes a call: we are still connected, and have handled all that it sent before. */
void pair_sync(struct pair *pair);

/* Waits until our side has ended the connection with that error, and returns the reason. */
const char *pair_expect_end(struct pair *pair, int status);

/* Waits until we have dropped the plain peer for breaking that rule, and have told it so. */
void pair_expect_violation(struct pair *pair, const char *rule);

/* The plain peer opens a stream and calls METHOD_RECEIVE or METHOD_SEND. Returns our end. */
cluster_stream *pair_accept_stream(struct pair *pair, uint32_t request_id, uint64_t method);

/* We open a stream and send its call, which the plain peer receives. */
struct opened {
    cluster_call *call;
    cluster_stream *stream;
    uint32_t request_id;
    uint32_t id;
};

struct opened pair_open_stream(struct pair *pair, cluster_stream_direction direction);
