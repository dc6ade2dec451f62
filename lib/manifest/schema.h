/*
 * Reads a document into structs, and writes those as JSON, both from one table of keys. A key is
 * a line in a table; a new kind of value is a `struct type`.
 */
#pragma once

#include <errno.h>
#include <jansson.h>

#include "manifest/document.h"

/* A node being read, and the way to it, for errors. */
struct value {
    const struct node *node;
    const struct value *parent;
    const char *key; /* NULL for an item of a list, and for the root */
    size_t index;
    const char *path;
    struct arena **arena; /* for what outlives the document */
};

struct field;

struct type {
    int (*read)(const struct field *field, const struct value *value, void *target);

    /* Returns json_null() to leave the key out, and NULL when out of memory. */
    json_t *(*write)(const struct field *field, const void *source);
};

/* When a key has an effect. Otherwise it is refused on reading and left out on writing. */
struct condition {
    bool (*holds)(const void *object);
    const char *otherwise; /* completes "has no effect ..."; NULL to accept the key all the same */
};

/* One spelling of a value from a fixed set. Of several for one value, the first is written. */
struct choice {
    const char *name;
    uint32_t value;
};

struct field {
    const char *key;
    const struct type *type;
    size_t offset;
    bool required;
    uint64_t min; /* for numbers, durations and sizes */
    uint64_t max;
    const struct choice *choices; /* ends in an empty one */
    const struct record *record;  /* the keys one level down, if there are any */
    const struct condition *only;
};

/* A mapping with fixed keys. It also takes any key that starts with "x-", and ignores it. */
struct record {
    const struct field *fields; /* ends in an empty one */

    /* Checks or derives what depends on several keys, once all are read. May be NULL. */
    int (*finish)(const struct value *value, void *object);
};

/* A struct within the struct, described by the field's `record`. */
extern const struct type type_record;

/* Sets the fields whose keys are given, so `object` must already hold its defaults. */
int record_read(const struct record *record, const struct value *value, void *object);
json_t *record_write(const struct record *record, const void *object);

bool key_is_extension(const char *key);

/* One step down. The node of the result is NULL if the map has no such key. */
struct value value_at_key(const struct value *map, const char *key);
struct value value_at_entry(const struct value *parent, const struct node_entry *entry,
                            size_t index);

/* Refuses a node of another kind, showing `example`. A null counts as an empty list or map. */
int value_expect(const struct value *value, enum node_kind kind, const char *example);

void value_record_error(const struct value *value, const char *format, ...) PRINTF(2, 3);

/* Records "PATH:LINE:COLUMN: the.way.to.it: TEXT" and yields -EINVAL. */
#define value_error(value, ...) (value_record_error(value, __VA_ARGS__), -EINVAL)

/* These return the container, or NULL after dropping both it and the item, so calls can chain. */
json_t *json_with_item(json_t *array, json_t *item);
json_t *json_with_key(json_t *object, const char *key, json_t *item);

/* A string from bytes such as a path, escaped if they are not UTF-8. NULL when out of memory. */
json_t *json_from_bytes(const char *bytes);
