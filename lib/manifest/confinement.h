/* The keys under `sandbox` and `limits`. Each of the two is left out when it asks for nothing. */
#pragma once

#include "manifest/schema.h"

extern const struct record sandbox_record;
extern const struct type type_sandbox; /* struct manifest_sandbox */

extern const struct record limits_record;
extern const struct type type_limits; /* struct manifest_limits */
