/* Asks the test's daemon from this process, for tests that cannot afford a clusterctl each time. */
#pragma once

#include <jansson.h>

#include "control/message.h"

/* ask(NULL, "revoke", "m", .role = "a"). Names are copied, and NULL is none. */
struct question {
    const char *operation, *cluster, *role, *guest;
    const char *manifest; /* the path of a signed file, for "create" */
    bool hurried;         /* not to wait until a cluster is active, or a revoke has ended */
};

#define QUESTION(...) (&(struct question){__VA_ARGS__})

/* Sends it and returns the socket, or an error. */
int ask_post(const struct question *question);

/* Closes the socket. The caller owns *ret, and `ret` may be NULL. No answer fails the test. */
int ask_await(int socket, json_t **ret);

#define ask(ret, ...) ask_await(ask_post(QUESTION(__VA_ARGS__)), ret)
