/*
 * What is remembered under a cluster's name, also from one daemon to the next: the last generation,
 * the highest serial, and what somebody revoked. Each name has one JSON file in the history.
 */
#pragma once

#include "registry/cluster.h"

#define LEDGER_VERSION 1

/* Returns the entry, or NULL in *ret for a name that was never used. */
int ledger_load(const struct runtime *runtime, const char *name, json_t **ret);

/* -ESTALE if the manifest is older than one that was accepted. `entry` may be NULL. */
int ledger_check_serial(const json_t *entry, const struct manifest *manifest);

uint64_t ledger_generation(const json_t *entry);

/* For a rollback: lets the next cluster of the manifest's name have that manifest's serial. */
int ledger_rewind(const struct runtime *runtime, const struct manifest *manifest);

/*
 * Marks in a new cluster what was revoked in the last one: if both are applied, or else if that had
 * the same manifest. What its own manifest lacks, it gets as former roles and routes.
 */
int ledger_restore(const json_t *entry, struct cluster *cluster);

int ledger_store(const struct cluster *cluster);
