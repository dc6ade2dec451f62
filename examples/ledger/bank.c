/*
 * Keeps accounts as grains, and serves them to its peers. It has no code for crashes: a reply
 * leaves only after its commit, and clusterd starts it again.
 *
 * Usage: ledger-bank FOLDER
 */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include <cluster/cluster.h>
#include <cluster/grain.h>

#include "ledger.h"

/* The ids are committed with the balance, so the two never disagree. */
struct account {
    uint64_t balance;
    uint64_t latest_id[CLERKS];
};

/* Returns 1 if it is new, and 0 if it is a repeat. */
static int apply(struct account *account, cluster_message *message) {
    size_t size;
    const struct deposit *deposit = cluster_message_data(message, &size);

    if (size != sizeof(*deposit) || deposit->clerk >= CLERKS)
        return -EBADMSG;
    if (deposit->id <= account->latest_id[deposit->clerk])
        return 0;
    if (deposit->amount > UINT64_MAX - account->balance)
        return -EOVERFLOW;

    account->balance += deposit->amount;
    account->latest_id[deposit->clerk] = deposit->id;
    return 1;
}

static int handle(cluster_actor *self, cluster_message *message, void *state) {
    struct account account = {0};
    struct receipt receipt = {0};
    size_t size;
    int r = 0;

    const void *stored = cluster_grain_state(self, &size);
    if (size == sizeof(account))
        memcpy(&account, stored, size);
    else if (stored)
        return -EUCLEAN;

    if (cluster_message_type(message) == MESSAGE_DEPOSIT) {
        r = apply(&account, message);
        receipt.was_repeat = r == 0;
    } else if (cluster_message_type(message) != MESSAGE_BALANCE) {
        r = -EOPNOTSUPP;
    }
    if (r > 0)
        r = cluster_grain_set_state(self, &account, sizeof(account));
    if (r < 0)
        return cluster_message_fail(message, r);

    receipt.balance = account.balance;
    return cluster_message_reply(message, &receipt, sizeof(receipt));
}

static const cluster_grain_spec account_spec = {
    .size = sizeof(account_spec),
    .name = ACCOUNT_TYPE,
    .handler = handle,
    .idle_timeout_ns = 60 * CLUSTER_SEC,
};

int main(int argc, char *argv[]) {
    if (argc < 2) {
        fputs("usage: ledger-bank FOLDER\n", stderr);
        return 2;
    }

    /* The worker waits for the disk, while this thread gathers the requests for the next commit. */
    cluster_scheduler_options scheduling = {.size = sizeof(scheduling), .threads = 1};
    cluster_store_options storing = {.size = sizeof(storing), .path = argv[1]};
    cluster_scheduler *scheduler = NULL;
    cluster_grain_type *accounts;
    cluster_loop *loop = NULL;
    cluster_store *store;

    int r = cluster_scheduler_new(&scheduling, &scheduler);
    if (r == 0)
        r = cluster_store_open(scheduler, &storing, &store);
    if (r == 0)
        r = cluster_store_add_type(store, &account_spec, NULL, &accounts);
    if (r == 0)
        r = cluster_loop_new(&loop);
    if (r == 0)
        r = cluster_grain_serve(accounts, loop, NULL);
    if (r == 0)
        r = cluster_loop_attach(loop, argc, argv);
    if (r == 0)
        r = cluster_loop_run(loop);
    if (r < 0)
        fprintf(stderr, "ledger-bank: %s\n", cluster_strerror(r));

    cluster_loop_free(loop);
    cluster_scheduler_free(scheduler);
    return r < 0;
}
