/* Asking the daemon for an operation. An operator's wait has no deadline: it ends with Ctrl-C. */
#pragma once

#include <jansson.h>

#include "command.h"
#include "control/message.h"

#define GENERATION_OPTION \
    { "generation", "N", "Refuse unless the cluster is in this generation" }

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

/* Connects, asks, and parses the answer. */
int remote_ask_json(const struct control_request *request, const int *enclosures,
                    size_t n_enclosures, json_t **ret);

/* Whether the key is there, and not null. */
bool json_has(const json_t *object, const char *key);

/* Fields of an answer. One that is missing reads as "-" or 0. */
const char *json_text_at(const json_t *object, const char *key);
long long json_number_at(const json_t *object, const char *key);

/* An array's strings with commas between them, for the caller to free. NULL when out of memory. */
char *json_join(const json_t *array);

/* A string of hexadecimal digits. NULL when out of memory. */
json_t *json_hex(const void *data, size_t size);
