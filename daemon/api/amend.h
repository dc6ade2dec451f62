/* Every change that the applied state makes to a cluster that exists goes through here. */
#pragma once

#include "manifest/diff.h"
#include "registry/cluster.h"

enum amendment {
    AMENDMENT_MADE,   /* the cluster is under the new charter */
    AMENDMENT_REFORM, /* it is being revoked; form it anew once it has ended */
};

/*
 * `diff` leads from the cluster's manifest to the charter's. The cluster may be revoked, and then
 * stays so. Returns an enum amendment or an error. After AMENDMENT_MADE, *charter is only for
 * freeing, and may be NULL.
 */
int amend_cluster(struct cluster *cluster, struct charter **charter,
                  const struct manifest_diff *diff);

/* Whether a transient cluster has the very manifest and programs of an applied charter. */
bool amend_can_take_over(const struct cluster *cluster, const struct charter *charter);

/* For such a cluster: its processes stay, and their successors come from the catalog. */
int amend_take_over(struct cluster *cluster, const struct charter *charter, const char *catalog);
