/* Asking the daemon for an operation. An operator's wait has no deadline: it ends with Ctrl-C. */
#pragma once

#include "answer.h"
#include "command.h"
#include "control/message.h"

#define GENERATION_OPTION \
    { "generation", "N", "Refuse unless the cluster is in this generation" }

#define FOLLOW_OPTION(help) \
    { "follow", NULL, help, .letter = 'f' }
#define LINES_OPTION(help) \
    { "lines", "N", help, .letter = 'n' }

/* Fills in the CLUSTER and ROLE arguments, as far as there are any, and --generation. */
int remote_prepare(struct control_request *request, const char *operation,
                   const struct invocation *invocation);

/* The value of --generation, or 0. Returns EXIT_USAGE, having said why, if it is no number. */
int remote_generation(const struct invocation *invocation, uint64_t *ret);

/* Returns a connection, for asking more than once. */
int remote_connect(void);

/* Gives the answer's bytes, with a NUL after them, for the caller to free. */
int remote_ask(int socket, const struct control_request *request, const int *enclosures,
               size_t n_enclosures, char **ret, size_t *ret_size);

/* The two halves of that. */
int remote_post(int socket, const struct control_request *request, const int *enclosures,
                size_t n_enclosures);
int remote_receive(int socket, uint64_t deadline_ns, char **ret, size_t *ret_size);

/* Asks, and parses the answer. */
int remote_ask_json_on(int socket, const struct control_request *request, const int *enclosures,
                       size_t n_enclosures, json_t **ret);

/* The same on a connection of its own. */
int remote_ask_json(const struct control_request *request, const int *enclosures,
                    size_t n_enclosures, json_t **ret);

/* The same for what is only nice to know: it gives up in time, and any thread may call it. */
int remote_glance(const char *operation, const char *cluster, uint64_t timeout_ns, json_t **ret);
