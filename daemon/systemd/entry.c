/*
 * Fields are named after the event's keys, which are ours. Values may be anybody's text, and are
 * escaped, so none holds the newline that would begin another field.
 */
#include "systemd/entry.h"

#include <ctype.h>
#include <sodium.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <syslog.h>

#include "base/error.h"
#include "manifest/text.h"

#define MESSAGE_ID_SIZE 16
#define NAME_SIZE       65 /* journald's limit, and a NUL */

/* An entry must fit a datagram. */
#define ITEMS_MAX 256

static const struct {
    const char *kind;
    int priority;
} priorities[] = {
    {"failure", LOG_ERR},   {"crash", LOG_WARNING},    {"denial", LOG_WARNING},
    {"revoke", LOG_NOTICE}, {"promotion", LOG_NOTICE},
};

static const char *text_at(const json_t *event, const char *key) {
    return json_string_value(json_object_get(event, key));
}

static void put_text(FILE *out, const char *before, const char *text, const char *after) {
    char escaped[ERROR_TEXT_MAX];

    if (text)
        fprintf(out, "%s%s%s", before, text_escape(text, escaped, sizeof(escaped)), after);
}

static void put_message(FILE *out, const json_t *event, const char *kind) {
    const char *detail = text_at(event, "crash") ?: text_at(event, "how");

    fputs("MESSAGE=", out);
    put_text(out, "", kind, "");
    put_text(out, " ", text_at(event, "cluster"), "");
    put_text(out, ":", text_at(event, "role"), "");
    put_text(out, " (", detail ?: text_at(event, "reason"), ")");
    fputc('\n', out);
}

/* It follows from the kind, so a new kind has one, and no table can change it. */
static void put_id(FILE *out, const char *kind) {
    uint8_t digest[crypto_hash_sha256_BYTES];
    char hex[2 * MESSAGE_ID_SIZE + 1];
    char seed[NAME_SIZE];

    snprintf(seed, sizeof(seed), "libcluster.%s", kind);
    crypto_hash_sha256(digest, (const uint8_t *)seed, strlen(seed));
    fprintf(out, "MESSAGE_ID=%s\n", sodium_bin2hex(hex, sizeof(hex), digest, MESSAGE_ID_SIZE));
}

static int priority_of(const char *kind) {
    for (size_t i = 0; i < ARRAY_SIZE(priorities); i++)
        if (strcmp(priorities[i].kind, kind) == 0)
            return priorities[i].priority;
    return LOG_INFO;
}

static void put_scalar(FILE *out, const char *name, const json_t *value) {
    if (json_is_integer(value))
        fprintf(out, "%s%lld\n", name, json_integer_value(value));
    else if (json_is_boolean(value))
        fprintf(out, "%s%s\n", name, json_is_true(value) ? "true" : "false");
    else
        put_text(out, name, json_string_value(value), "\n");
}

/* An array is the same field again and again. `inner` is the key inside an object, or empty. */
static void put_field(FILE *out, const char *key, const char *inner, const json_t *value) {
    char name[NAME_SIZE + 1];

    snprintf(name, NAME_SIZE, "CLUSTER_%s%s%s", key, inner[0] != '\0' ? "_" : "", inner);
    char *end = name;
    for (; *end != '\0'; end++)
        *end = isalnum((unsigned char)*end) ? (char)toupper((unsigned char)*end) : '_';
    memcpy(end, "=", 2);

    put_scalar(out, name, value);
    for (size_t i = 0; i < min_u64(json_array_size(value), ITEMS_MAX); i++)
        put_scalar(out, name, json_array_get(value, i));
}

static void put_fields(FILE *out, json_t *event) {
    const char *key, *inner;
    json_t *value, *item;

    json_object_foreach (event, key, value) {
        put_field(out, strcmp(key, "cluster") == 0 ? "name" : key, "", value);
        json_object_foreach (value, inner, item)
            put_field(out, key, inner, item);
    }
}

char *entry_from_event(json_t *event) {
    const char *kind = text_at(event, "kind") ?: "";
    char *entry = NULL;
    size_t size;

    FILE *out = open_memstream(&entry, &size);
    if (!out)
        return NULL;

    put_message(out, event, kind);
    put_id(out, kind);
    fprintf(out, "PRIORITY=%d\nSYSLOG_IDENTIFIER=clusterd\n", priority_of(kind));
    put_fields(out, event);

    bool failed = ferror(out);
    if (fclose(out) != 0 || failed)
        free(TAKE(entry));
    return entry;
}
