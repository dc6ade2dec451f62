/*
 * A peer may hold half of what the others leave. So one that is alone gets much, and the next still
 * finds room, without anybody knowing how many will come.
 */
#include "actor/quota.h"

#include "actor/record.h"
#include "base/error.h"

struct account {
    struct list node;
    const cluster_peer *peer;
    struct list charges;
    size_t count;
};

void quota_init(struct quota *quota, size_t max_total, size_t mailbox_capacity) {
    *quota = (struct quota){max_total, (mailbox_capacity + 1) / 2, PTHREAD_MUTEX_INITIALIZER};
    list_init(&quota->accounts);
}

void quota_deinit(struct quota *quota) {
    pthread_mutex_destroy(&quota->lock);
}

static bool has_room(const struct quota *quota, struct account *account, cluster_grain_id grain) {
    struct charge *charge;
    size_t count = 0;

    if (account->count >= quota->max_total - quota->total)
        return false;
    if (account->count < quota->max_per_grain)
        return true;

    list_for_each (charge, &account->charges, node)
        count += grain_id_equal(charge->grain, grain);
    return count < quota->max_per_grain;
}

/* A new account has no charges, and must get one. */
static int admit(struct quota *quota, const cluster_peer *peer, cluster_grain_id grain,
                 struct account **ret) {
    struct account *account;

    list_for_each (account, &quota->accounts, node) {
        if (account->peer == peer) {
            *ret = account;
            return has_room(quota, account, grain) ? 0 : -EAGAIN;
        }
    }
    if (quota->total == quota->max_total)
        return -EAGAIN;

    account = calloc(1, sizeof(*account));
    if (!account)
        return -ENOMEM;

    account->peer = peer;
    list_init(&account->charges);
    list_append(&quota->accounts, &account->node);
    *ret = account;
    return 0;
}

int quota_charge(struct quota *quota, struct charge *charge, const cluster_peer *peer,
                 cluster_grain_id grain) {
    pthread_mutex_lock(&quota->lock);
    int r = admit(quota, peer, grain, &charge->account);
    if (r == 0) {
        charge->grain = grain;
        list_append(&charge->account->charges, &charge->node);
        charge->account->count++;
        quota->total++;
    }
    pthread_mutex_unlock(&quota->lock);
    return r;
}

void quota_refund(struct quota *quota, struct charge *charge) {
    struct account *account = charge->account;

    pthread_mutex_lock(&quota->lock);
    list_remove(&charge->node);
    quota->total--;
    if (--account->count == 0) {
        list_remove(&account->node);
        free(account);
    }
    pthread_mutex_unlock(&quota->lock);
}
