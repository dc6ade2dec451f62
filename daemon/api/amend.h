/* Every change that the applied state makes to a cluster that exists goes through here. */
#pragma once

#include "manifest/diff.h"
#include "registry/cluster.h"

/*
 * Puts a cluster under an applied charter, which it takes in any case. After a failure nothing has
 * changed. `diff` is between their manifests, and must be empty unless the cluster is live.
 */
int amend_cluster(struct cluster *cluster, struct charter *charter,
                  const struct manifest_diff *diff);

/* Whether a transient cluster has the very manifest and programs of an applied charter. */
bool amend_can_take_over(const struct cluster *cluster, const struct charter *charter);
