/* The manifest's keys, as tables for the schema reader. */
#pragma once

#include "manifest/manifest.h"
#include "manifest/schema.h"

extern const struct record manifest_record;
extern const struct manifest manifest_defaults;
