/*
 * What channels that are gone had carried, kept for the next daemon in history/CLUSTER.traffic.
 * Those that are open keep their own counts. A file that can't be read or written only makes the
 * next daemon's totals start lower, so neither function fails.
 */
#pragma once

#include "registry/channel.h"

/* Takes over what an earlier daemon saved for this generation. Harmless the second time. */
void tallies_restore(struct cluster *cluster);

/* Saves the tallies that the channel counts toward. */
void tallies_save(const struct channel *channel);

/* After a change of manifest, before which they must have been restored. */
void tallies_save_all(const struct cluster *cluster);
