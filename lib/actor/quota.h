/* Shares out the calls that may wait for grains, so that no peer can use up what others need. */
#pragma once

#include <pthread.h>

#include <cluster/grain.h>

#include "base/list.h"

/* Any thread may use it. */
struct quota {
    size_t max_total;
    size_t max_per_grain; /* for each peer */
    pthread_mutex_t lock; /* for the rest */
    size_t total;
    struct list accounts; /* of the peers that have a call waiting */
};

/* One call. */
struct charge {
    struct list node;
    struct account *account;
    cluster_grain_id grain;
};

void quota_init(struct quota *quota, size_t max_total, size_t mailbox_capacity);
void quota_deinit(struct quota *quota);

/* -EAGAIN if the peer has had its share. The peer must last until the refund. */
int quota_charge(struct quota *quota, struct charge *charge, const cluster_peer *peer,
                 cluster_grain_id grain);
void quota_refund(struct quota *quota, struct charge *charge);
