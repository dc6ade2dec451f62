/*
 * One request for an operation, whichever way it reached the daemon. Finding the operation,
 * checking the caller's right and looking up what the request names are done here, once for all of
 * them.
 */
#pragma once

#include "api/api.h"
#include "api/caller.h"

/* From order_run() and operations: the answer will come through `done`. */
#define ORDER_PENDING 1

struct order {
    struct api *api;
    const struct caller *caller;
    void (*done)(struct order *order, int error); /* an error has its text recorded */

    /* For the operation. These last only until it returns. */
    const struct control_request *request;
    const int *enclosures;
    size_t n_enclosures;
    struct standing standing;
    struct cluster *cluster; /* unless the operation is about none */
    struct role *role;       /* if the request names one */

    /* For one that is pending. */
    struct waiter waiter;
    uint64_t number;
    const struct operation *operation;
    char subject[CONTROL_NAME_SIZE]; /* the cluster that its right is toward, or empty */
    struct list permit;              /* in api->permitted_orders, if a policy allowed it */

    /* The answer: JSON, or a descriptor to pass on as it is, or neither. */
    json_t *result;
    int result_fd;
};

void order_init(struct order *order, struct api *api, const struct caller *caller,
                void (*done)(struct order *order, int error));

/* Drops the answer, or stops waiting for it. What was begun carries on. The order can be reused. */
void order_clear(struct order *order);

bool order_is_pending(const struct order *order);

/* Returns 0 with the answer in the order, ORDER_PENDING, or an error. */
int order_run(struct order *order, const struct control_request *request, const int *enclosures,
              size_t n_enclosures);

/* Fails a pending order that the policies no longer allow. What was begun carries on. */
void order_review(struct order *order);

/* For "create", which learns the cluster's name only from the signed bytes. */
int order_check_creation(struct order *order, const struct signed_file *file);

/* For a call: the role to visit, and the member whose right it uses or NULL. */
int order_check_call(const struct caller *caller, struct registry *registry,
                     const struct control_join *join, struct role **ret,
                     struct member **ret_sponsor);

/* For operations. These take the JSON, where NULL is -ENOMEM, or the descriptor or its error. */
int order_answer(struct order *order, json_t *result);
int order_answer_fd(struct order *order, int fd);

/* Who asked, for an event. */
json_t *order_by(const struct order *order);

/* Also for joins. -ESTALE unless `generation` is 0 or the cluster's. */
int check_generation(const struct cluster *cluster, uint64_t generation);

/* These fail with a suggestion. */
int lookup_cluster(const struct registry *registry, const char *name, struct cluster **ret);
int lookup_role(const struct cluster *cluster, const char *name, struct role **ret);

/* -EACCES in words that are the same whether or not the cluster exists. */
int refuse_for_want_of(const struct standing *standing, const struct caller *caller,
                       const char *operation);
