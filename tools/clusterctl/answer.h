/* Reading the JSON that the daemon answers with, and that commands print. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

/* Whether the key is there, and not null. */
bool json_has(const json_t *object, const char *key);

/* Fields of an answer. One that is missing reads as "-" or 0. */
const char *json_text_at(const json_t *object, const char *key);
long long json_number_at(const json_t *object, const char *key);

bool json_same_at(const json_t *a, const json_t *b, const char *key);

/* Whether an array holds this string. */
bool json_lists(const json_t *array, const char *text);

/* An array's strings with commas between them, for the caller to free. NULL when out of memory. */
char *json_join(const json_t *array);

/* A string of hexadecimal digits. NULL when out of memory. */
json_t *json_hex(const void *data, size_t size);
