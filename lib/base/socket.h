/* Unix sockets at paths of any length. Descriptors are non-blocking and close-on-exec. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

/* Returns a listening socket whose file has `mode`. -EADDRINUSE if the path exists. */
int socket_listen(const char *path, int type, mode_t mode);

/* Returns a connected socket. While the listener's queue is full, waits until the deadline. */
int socket_connect(const char *path, int type, uint64_t deadline_ns);
