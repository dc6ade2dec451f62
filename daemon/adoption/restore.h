/*
 * Builds one cluster again from the journal's facts, with the descriptors that can be had. It sends
 * no signal, starts nothing and writes no file, so a daemon that dies here has changed nothing.
 */
#pragma once

#include "journal/salvage.h"
#include "supervisor/supervisor.h"

/* Holds a reference to the cluster and to each member, until restored_deinit(). */
struct restored {
    struct cluster *cluster;
    bool is_listed;
    struct member **members; /* by id */
    size_t n_members;
};

struct sources {
    struct registry *registry;
    struct supervisor *supervisor;
    const struct image *image;
    struct salvage *salvage;
};

/* Takes the facts of one cluster, from its FACT_CHARTER on. One that fits nothing is passed over.
 */
int restore_cluster(const struct sources *sources, const struct fact *charter,
                    struct restored *restored);
void restored_deinit(struct restored *restored);
