/* A daemon of another release may lack a field, so none is taken for granted. */
#include "answer.h"

#include <sodium.h>
#include <stdio.h>
#include <string.h>

#include "base/macros.h"

bool json_has(const json_t *object, const char *key) {
    const json_t *value = json_object_get(object, key);

    return value && !json_is_null(value);
}

const char *json_text_at(const json_t *object, const char *key) {
    const char *text = json_string_value(json_object_get(object, key));

    return text ? text : "-";
}

long long json_number_at(const json_t *object, const char *key) {
    return json_integer_value(json_object_get(object, key));
}

bool json_same_at(const json_t *a, const json_t *b, const char *key) {
    return json_equal(json_object_get(a, key), json_object_get(b, key));
}

bool json_lists(const json_t *array, const char *text) {
    const json_t *item;
    size_t i;

    json_array_foreach (array, i, item)
        if (json_is_string(item) && strcmp(json_string_value(item), text) == 0)
            return true;
    return false;
}

char *json_join(const json_t *array) {
    char *text = NULL;
    const json_t *item;
    size_t size, i;

    FILE *stream = open_memstream(&text, &size);
    if (!stream)
        return NULL;

    json_array_foreach (array, i, item)
        fprintf(stream, "%s%s", i > 0 ? ", " : "",
                json_is_string(item) ? json_string_value(item) : "?");
    fclose(stream);
    return text;
}

json_t *json_hex(const void *data, size_t size) {
    CLEANUP(freep) char *hex = malloc(2 * size + 1);

    return hex ? json_string(sodium_bin2hex(hex, 2 * size + 1, data, size)) : NULL;
}
