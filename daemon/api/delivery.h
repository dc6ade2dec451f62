/*
 * The daemon's side of a member's line. News for a member is not queued here: it is read off the
 * registry whenever the socket has room. So a member that is busy or stopped costs no memory, is
 * never dropped for being slow, and is not sent channels that have closed meanwhile.
 */
#pragma once

#include "api/session.h"

/* Makes the session that member's line, and takes the reference. */
void delivery_link(struct session *session, struct member *member);

/* Sends the socket on which the next daemon will call it, unless it has one; see recall.h. */
void delivery_send_recall(struct session *session);

/* The member has attached: welcomes it, and sends what is waiting. */
void delivery_begin(struct session *session);
void delivery_flush(struct session *session);

int delivery_on_holding(struct session *session, struct control_message *message);
int delivery_on_resume(struct session *session, struct control_message *message);
int delivery_on_open(struct session *session, struct control_message *message);
int delivery_on_released(struct session *session, struct control_message *message);
int delivery_on_starved(struct session *session, struct control_message *message);
int delivery_on_leave(struct session *session, struct control_message *message);
