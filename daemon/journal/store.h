/*
 * systemd's descriptor store, which holds copies for us and passes them to our successor. Nothing
 * depends on it: what it refuses or loses is recovered as it would be without systemd.
 */
#pragma once

#include "journal/fact.h"

#define STORE_NAME_SIZE 48

bool store_is_there(void);

/* The name of all the descriptors of one thing. Returns `name`. */
const char *store_name(const struct fact_key *key, char name[STORE_NAME_SIZE]);

/* systemd passes over those that it has already. */
void store_add(const struct fact_key *key, const int *fds, size_t n_fds);
void store_remove(const struct fact_key *key);
