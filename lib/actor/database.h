/* The default store: a cluster_store_load_fn and a cluster_store_commit_fn on LMDB. */
#pragma once

#include <cluster/grain.h>

struct database;

/*
 * Opens or creates it in `path`, of which `folder` is a descriptor that outlasts it. The caller
 * keeps other processes from doing so at the same time. `max_bytes` may be 0.
 */
int database_open(const char *path, int folder, uint64_t max_bytes, struct database **ret);
void database_free(struct database *database);

int database_load(const char *key, void **ret, size_t *ret_size, void *database);
int database_store(const cluster_store_record *records, size_t count, void *database);
