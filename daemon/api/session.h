/*
 * One connection to the daemon. It starts out able to ask for operations, and may become a member's
 * line by joining; a spawned member's is that from the start. admission.c takes it through the
 * steps of joining, and delivery.c tells the member what the registry has for it.
 */
#pragma once

#include "api/order.h"
#include "loop/connection.h"

enum session_state {
    SESSION_NEW,
    SESSION_CANDIDATE,  /* all of the principal matched but its `sha256`; awaits the ATTACH */
    SESSION_HASHING,    /* the program that sent it is being hashed */
    SESSION_CHALLENGED, /* that matched; the same process has to show that it is still speaking */
    SESSION_ADMITTED,
    SESSION_RECALLED, /* we have called an adopted member, which is to say what it holds */
    SESSION_ATTACHED,
    SESSION_STATE_COUNT,
};

struct session {
    struct api *api;
    struct list node;
    enum session_state state;
    struct connection connection;
    struct caller caller;
    struct charge charge;
    struct alarm expiry;
    bool served; /* it was given something that it asked for */

    struct order order;
    uint32_t order_serial;

    uint8_t nonce[CONTROL_NONCE_SIZE];
    struct candidate *candidate;

    /* Of a member's line. */
    struct member_link link;
    bool end_sent;
};

/* Takes the socket, and what the caller and the charge hold. */
void session_accept(struct api *api, int fd, struct caller *caller, const struct charge *charge);

/* A session for a member that is spawned. Takes the socket. */
int session_connect_member(struct api *api, struct member *member, int line);

/* Makes a new line to an adopted member. -ECONNREFUSED if it has hung up. */
int session_recall_member(struct api *api, struct member *member);

void session_close(struct session *session);

/* Says why, and closes it. */
void session_end(struct session *session, uint32_t serial, int error);

/* Sends a FAILURE with the error's text, and returns 0. */
int session_fail(struct session *session, uint32_t serial, int error);

/* Sends a fresh nonce. */
void session_challenge(struct session *session);
