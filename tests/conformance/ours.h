/*
 * libcluster's side of a conformance test, through the public API: a loop with a few methods, and
 * a record of what its handlers saw. All that comes from here is freed at the test's teardown.
 */
#pragma once

#include <errno.h>

#include <cluster/cluster.h>

#include "plain/peer.h"
#include "support/test.h"

#define HELD_MAX 16

enum {
    METHOD_ECHO = 1, /* answers with its arguments and its metadata */
    METHOD_HOLD,     /* is deferred, for the test to answer */
    METHOD_RECEIVE,  /* the same, after accepting the stream whose id it is given */
    METHOD_SEND,
    METHOD_UNKNOWN,
};

struct ours {
    cluster_loop *loop;
    cluster_hub *hub;
    const char *path;     /* of the shared file, whoever makes it */
    cluster_peer *newest; /* the latest to connect */
    unsigned connects;
    unsigned disconnects;
    unsigned echoes;
    unsigned cancels;
    cluster_request *held[HELD_MAX];
    size_t held_count;
    cluster_stream *stream; /* the latest that a method accepted */
};

/* What a spawned guest was given. The descriptors are the test's to use up. */
struct ticket {
    cluster_peer *peer; /* the guest, as the host sees it */
    unsigned peer_id;
    int segment;
    int doorbell;
    int process; /* a socket; the guest's process ends with it */
};

/* Runs the loop until `condition` holds. */
#define run_until(ours, condition)                               \
    do {                                                         \
        uint64_t deadline_ = test_deadline();                    \
        while (!(condition)) {                                   \
            if (test_has_passed(deadline_))                      \
                test_fail("gave up waiting for %s", #condition); \
            ours_step(ours);                                     \
        }                                                        \
    } while (0)

struct ours *ours_new(void);

/* Runs the loop until something happens, but briefly. Fits plain_peer.idle. */
void ours_step(void *ours);

/* Lets the loop handle all that is ready, for tests that show that something does not happen. */
void ours_settle(struct ours *ours);

/* The options that ask for a plain peer's configuration. */
cluster_hub_options ours_options(const struct plain_config *config, const char *path);

/* Makes the hub: in the shared file, or with a segment for each guest. */
void ours_host(struct ours *ours, const struct plain_config *config, bool shared);

/* Spawns a process that hands its ticket to us. */
struct ticket *ours_spawn(struct ours *ours);

/* Attaches as a guest, and returns what cluster_loop_attach() does. */
int ours_attach(struct ours *ours, const char *path, unsigned peer_id, int doorbell);

/* Attaches with a spawned guest's ticket, so that libcluster is on both sides. */
void ours_use_ticket(struct ours *ours, struct ticket *ticket);

/* Waits for a held request, and hands the oldest to the test, which must answer it. */
cluster_request *ours_take_request(struct ours *ours);

cluster_call *ours_prepare(cluster_peer *peer, uint64_t method);
cluster_call *ours_call(cluster_peer *peer, uint64_t method, struct plain_bytes arguments);

/* Waits for a call to end with that status and value. */
void ours_expect(cluster_call *call, int status, struct plain_bytes value);

/* Frees the stream at teardown. */
cluster_stream *ours_own(cluster_stream *stream);

/* Receives the next value of a stream, which must be this one. */
void ours_expect_value(cluster_stream *stream, struct plain_bytes value);
