/*
 * Finds out whether this daemon could serve a revision, and changes nothing. So a cluster is never
 * ended for the sake of one that cannot start, and a boot serves all of a revision or none of it.
 */
#pragma once

#include "api/api.h"
#include "state/revision.h"

/* The charter under which an applied cluster runs. */
int rehearsal_charter(const struct api *api, const struct resource *resource, struct charter **ret);

/* With `spare_transients`, one that an applied cluster would replace is a reason to refuse. */
int rehearse(struct api *api, const struct revision *revision, bool spare_transients);
