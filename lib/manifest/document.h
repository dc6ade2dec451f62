/*
 * A YAML file as a tree, with aliases and merge keys resolved and duplicate keys refused. Scalars
 * stay text: what `no` or `010` means is for a schema to say.
 */
#pragma once

#include <stdbool.h>

#include "base/macros.h"

#define DOCUMENT_DEPTH_MAX 32

/* Bounds the tree with its aliases written out, where a node counts as its text plus a fixed cost.
 */
#define DOCUMENT_WEIGHT_MAX  (16 * MIB)
#define DOCUMENT_NODE_WEIGHT 32

enum node_kind {
    NODE_SCALAR,
    NODE_LIST,
    NODE_MAP,
};

/* An item of a list, or a key and its value. Aliases share nodes, so the links live here. */
struct node_entry {
    struct node_entry *next;
    const struct node *key; /* a scalar; NULL in a list */
    const struct node *value;
};

struct node {
    enum node_kind kind;
    unsigned line; /* these two count from 1 */
    unsigned column;
    bool plain;       /* a scalar without quotes */
    const char *text; /* of a scalar: UTF-8 with no NUL inside */
    struct node_entry *entries;
    size_t n_entries;
};

struct document {
    const char *path;
    const struct node *root; /* NULL if the file is empty */
    struct arena *arena;
};

/* Borrows `path`. Whether or not this succeeds, the document needs document_deinit(). */
int document_parse(struct document *document, const char *path, const void *data, size_t size);
void document_deinit(struct document *document);

/* A map's value for a key, or NULL. */
const struct node *node_find(const struct node *map, const char *key);

/* Whether nothing is written, or one of YAML's words for nothing. */
bool node_is_null(const struct node *node);
