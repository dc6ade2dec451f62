/* The keys of manifests and policies, as tables for the schema reader. */
#pragma once

#include "manifest/manifest.h"
#include "manifest/schema.h"

#define DURATION_MAX (CLUSTER_SEC * 86400 * 365)

#define ANY_DURATION     .max = DURATION_MAX
#define NONZERO_DURATION .min = CLUSTER_MSEC, .max = DURATION_MAX

extern const struct record manifest_record;
extern const struct record policy_record;
extern const struct manifest manifest_defaults;
