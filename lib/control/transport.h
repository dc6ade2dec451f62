/* Moves control messages and their descriptors over a socket. Nothing here waits. */
#pragma once

#include "control/message.h"

/*
 * -EAGAIN if the socket is full, -EPIPE if the other side is gone. Those two record no text, so a
 * farewell on an error path does not bury the error's. For any thread.
 */
int control_send(int socket, const struct control_message *message);

/* The same for what control_encode() made. */
int control_send_packet(int socket, const void *packet, size_t size, const int *fds, size_t n_fds);

/*
 * -EAGAIN if nothing has come, and -EPIPE once all that the other side ever sent has been read.
 * After any error the message holds no descriptors.
 */
int control_receive(int socket, struct control_message *message);

/* The error for a message whose descriptors were dropped. */
int control_fds_dropped(void);
