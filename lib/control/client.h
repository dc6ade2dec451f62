/* The client's side of the control socket: finding the daemon, asking it, and joining. */
#pragma once

#include "control/transport.h"

/* In the runtime folder. The second has a file for each role, named "CLUSTER:ROLE". */
#define CONTROL_SOCKET_NAME   "control"
#define CONTROL_OUTPUT_FOLDER "history/output"

/* Names the socket that a member was started with, as "DESCRIPTOR:INODE". */
#define CONTROL_SOCKET_VARIABLE  "CLUSTER_SOCKET"
#define CONTROL_RUNTIME_VARIABLE "CLUSTER_RUNTIME_DIR"

#define CONTROL_SYSTEM_RUNTIME_DIR "/run/cluster"

#define CONTROL_TIMEOUT_NS (30 * CLUSTER_SEC)

/* This user's runtime folder: the variable above, or else the usual place. */
int control_runtime_dir(char path[PATH_MAX]);

/* Whether a client that finds no daemon in the folder from above goes on to the system's. */
bool control_may_try_system(const char *usual);

/*
 * Returns a socket that the daemon has greeted; `nonce` may be NULL. Without a `runtime_dir` it is
 * this user's daemon, or failing that the system's. -ECONNREFUSED if none is running.
 */
int control_connect(const char *runtime_dir, uint64_t deadline_ns,
                    uint8_t nonce[CONTROL_NONCE_SIZE]);

/* Sends, waiting for room. If the daemon is gone, control_await() will say so, or why. */
int control_post(int socket, const struct control_message *message, uint64_t deadline_ns);

/* Waits for the next message, whatever it is. -ECONNRESET if the daemon is gone. */
int control_next(int socket, uint64_t deadline_ns, struct control_message *message);

/* 0 if the message is of that type. A FAILURE or an ENDED gives its own error and text. */
int control_expect(const struct control_message *message, enum control_type type);

/* Both of the above. The caller owns the message's descriptors even after an error. */
int control_await(int socket, enum control_type type, uint64_t deadline_ns,
                  struct control_message *message);

/* Returns a socket that the daemon has admitted, ready for an ATTACH. `secret_key` may be NULL. */
int control_join(const char *runtime_dir, const struct control_join *join,
                 const uint8_t *secret_key, uint64_t deadline_ns);

/* The variable's value for a program that will find `socket` as descriptor `number`. */
#define CONTROL_SOCKET_VALUE_SIZE 48
int control_describe_socket(int socket, int number, char value[CONTROL_SOCKET_VALUE_SIZE]);

/* Returns the socket that this process was started with, once. -ENOTCONN if there is none. */
int control_take_inherited_socket(void);

/* For the daemon: its end and a spawned member's. What the member sends carries its credentials. */
int control_socket_pair(int *ret_ours, int *ret_theirs);
