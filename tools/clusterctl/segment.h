/* A snapshot of a segment, decoded. */
#pragma once

#include <jansson.h>

#include "segment/segment.h"

/* What is corrupt shows as a "problem" in its place. NULL when out of memory. */
json_t *segment_to_json(const struct segment *segment);
