/* Holds JSON to a schema, through schemas.py. Skips the test where no validator is installed. */
#pragma once

#include <jansson.h>

/* `part` is a name under the schema's "$defs", or "" for the whole. Checks each item of `values`.
 */
void assert_all_match_schema(const json_t *values, const char *schema, const char *part);
