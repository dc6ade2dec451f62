/* Operations answer in JSON and fail with an errno. This turns both into what D-Bus sends. */
#include <stdio.h>

#include "api/bus_private.h"
#include "manifest/text.h"

#define STRUCT_TYPE_SIZE 16

/* D-Bus has no null, so that is "", 0 or false. */
static int append_basic(sd_bus_message *message, char type, const json_t *value) {
    switch (type) {
    case 'b':
        return sd_bus_message_append(message, "b", json_is_true(value));
    case 'u':
        return sd_bus_message_append(message, "u", (uint32_t)json_integer_value(value));
    case 't':
        return sd_bus_message_append(message, "t", (uint64_t)json_integer_value(value));
    default:
        return sd_bus_message_append_basic(message, type, json_string_value(value) ?: "");
    }
}

/* From an array with an item for each field. */
static int append_struct(sd_bus_message *message, const char *type, const json_t *items) {
    char fields[STRUCT_TYPE_SIZE];

    snprintf(fields, sizeof(fields), "%.*s", (int)strcspn(type + 1, ")"), type + 1);
    int r = sd_bus_message_open_container(message, 'r', fields);
    for (size_t i = 0; r >= 0 && fields[i] != '\0'; i++)
        r = append_basic(message, fields[i], json_array_get(items, i));
    return r < 0 ? r : sd_bus_message_close_container(message);
}

int bus_append(sd_bus_message *message, const char *type, const json_t *value) {
    if (!value)
        return error_no_memory();
    if (type[0] != 'a')
        return append_basic(message, type[0], value);

    int r = sd_bus_message_open_container(message, 'a', type + 1);
    for (size_t i = 0; r >= 0 && i < json_array_size(value); i++)
        r = type[1] == '(' ? append_struct(message, type + 1, json_array_get(value, i))
                           : append_basic(message, type[1], json_array_get(value, i));
    return r < 0 ? r : sd_bus_message_close_container(message);
}

int bus_fail(sd_bus_error *error, int cause) {
    char text[2 * ERROR_TEXT_MAX];

    text_escape(cluster_strerror(cause), text, sizeof(text));
    if (cause == -EDQUOT)
        sd_bus_error_set(error, SD_BUS_ERROR_LIMITS_EXCEEDED, text);
    else
        sd_bus_error_set_errnof(error, -cause, "%s", text);
    return cause;
}
