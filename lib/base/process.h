/* Processes are held by pidfd, because a number can pass to a stranger. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

/* Returns a pidfd. Sound only while the number can't be reused, as for our unreaped child. */
int process_open(pid_t pid);

/*
 * Returns a pidfd for the process that connected or made the other end of a Unix socket, or
 * -ESRCH if it is gone or, on kernels before 6.5, outside our pid namespace.
 */
int process_open_socket_peer(int socket);

/* Its number as /proc shows it; 0 if it was reaped, is out of sight or this is no pidfd. */
pid_t process_number(int pidfd);

int process_signal(int pidfd, int signal);

bool process_has_exited(int pidfd);

/* The number of the process at the other end of a Unix socket, for display; 0 if unknown. */
pid_t process_socket_peer_pid(int socket);
