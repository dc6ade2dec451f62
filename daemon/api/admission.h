/*
 * How a session becomes a member's line. JOIN has the principal checked and takes a seat. ATTACH
 * comes from libcluster in the program that will use the channels, which may be another process
 * on the same socket, and starts their delivery.
 *
 * With a `sha256` principal it is that program which must match, so the seat is taken only then.
 */
#pragma once

#include "api/session.h"

int admission_on_join(struct session *session, struct control_message *message);
int admission_on_attach(struct session *session, struct control_message *message);

/* The two ATTACHes of a candidate. */
int admission_on_candidate(struct session *session, struct control_message *message);
int admission_on_response(struct session *session, struct control_message *message);

/* Returns false if a worker still has the session, in which case it will be closed once more. */
bool admission_cancel(struct session *session);
