/* Unix sockets at paths of any length. Descriptors are non-blocking and close-on-exec. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* Returns a listening socket whose file has `mode`. -EADDRINUSE if the path exists. */
int socket_listen(const char *path, int type, mode_t mode);

/* Returns a connected socket. While the listener's queue is full, waits until the deadline. */
int socket_connect(const char *path, int type, uint64_t deadline_ns);

/*
 * Closing a descriptor that somebody sent can block for as long as they like, even one that was
 * never asked for. From Linux 6.16 on, a socket can refuse them; before that this does nothing.
 * Connections take the setting from their listener.
 */
void socket_allow_descriptors(int socket, bool allow);
