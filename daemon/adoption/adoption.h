/*
 * Taking over what an earlier daemon left running. All is first restored in memory, then written to
 * a new journal, and only then acted on. So this daemon may be killed at any point as well.
 */
#pragma once

#include "api/api.h"

/*
 * Returns how many clusters there were. `carried` are descriptors from the daemon that executed us,
 * which it takes. After a failure the members must be left alone: exit without taking anything
 * apart.
 */
int adoption_run(struct api *api, const int *carried, size_t n_carried);
