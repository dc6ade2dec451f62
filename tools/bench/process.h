/* Cores, child processes and the sockets between them. */
#pragma once

#include <sys/types.h>

#include "bench.h"

/* Moves a worker to its place. Returns NULL, or why there is none. */
const char *place(enum placement placement);

/* Moves a process, or with 0 this one, to where the worker's server belongs. */
void place_server(pid_t pid);

/* These children get SIGTERM when this process ends. They return -1 after complaining. */
pid_t fork_child(void);
pid_t start_server(void (*serve)(void));

/* It is looked up in PATH, and may run on either core. Its stdout is dropped. */
pid_t start_program(char *const argv[], bool quiet);

/* Sends a signal, unless that is 0, and reaps. Returns whether the child exited with 0. */
bool end_child(pid_t pid, int signal);

bool is_installed(const char *program);
bool resident_bytes(pid_t pid, size_t *ret);

/* For a blocking stream socket. False once the other end is gone. */
bool send_all(int socket, const void *data, size_t size);
bool receive_all(int socket, void *data, size_t size);
