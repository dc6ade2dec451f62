/* What roles say about each other, which can be settled only once all of them have been read. */
#pragma once

#include "manifest/manifest.h"
#include "manifest/schema.h"

/* Finds the member that a name in the file stands for. */
int relations_find_role(const struct manifest *manifest, const struct value *name, size_t *ret);

/* Fallbacks, `after` and the order of starting. The channels must be resolved already. */
int relations_resolve(struct manifest *manifest, const struct value *root);
