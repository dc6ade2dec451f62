/*
 * A member that speaks the control protocol by hand, and so has the descriptors that libcluster
 * keeps to itself. It shows what the daemon does about a client that does not keep the rules.
 * Everything is closed at teardown.
 */
#pragma once

#include "control/client.h"
#include "support/membership.h"

struct raw_member {
    int socket;
    int page;
    struct control_welcome welcome;
};

/* A connection that the daemon has greeted. `nonce` may be NULL. */
int raw_connect(uint8_t nonce[CONTROL_NONCE_SIZE]);

void raw_send(int socket, const struct control_message *message);

/* Passes over other messages, but fails at a FAILURE or an ENDED that was not asked for. */
struct control_message *raw_await(int socket, enum control_type type);

struct control_message raw_join_message(const char *cluster, const char *role);

/* An ATTACH from this process. */
struct control_message raw_attach_message(void);

struct raw_member raw_join(const char *cluster, const char *role);

/* Says that it has let go of a channel, whether or not it has. */
void raw_release(const struct raw_member *member, uint64_t channel);

/* Waits until the daemon hangs up. */
void raw_await_hangup(int socket);
