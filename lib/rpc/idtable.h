/* The calls or the requests in flight on one link, by id. Entries are part of their objects. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define ID_BUCKETS 64

/* The most that are in flight each way. It also bounds a chain, whatever ids a peer picks. */
#define IN_FLIGHT_MAX 1024

struct id_entry {
    struct id_entry *next;
    uint32_t id;
};

struct id_table {
    unsigned count;
    struct id_entry *buckets[ID_BUCKETS];
};

static inline struct id_entry **id_table_locate(struct id_table *table, uint32_t id) {
    struct id_entry **at = &table->buckets[id % ID_BUCKETS];

    while (*at && (*at)->id != id)
        at = &(*at)->next;
    return at;
}

static inline struct id_entry *id_table_find(struct id_table *table, uint32_t id) {
    return *id_table_locate(table, id);
}

static inline void id_table_add(struct id_table *table, struct id_entry *entry) {
    struct id_entry **bucket = &table->buckets[entry->id % ID_BUCKETS];

    entry->next = *bucket;
    *bucket = entry;
    table->count++;
}

/* Returns the entry that it removed, if there was one. */
static inline struct id_entry *id_table_remove(struct id_table *table, uint32_t id) {
    struct id_entry **at = id_table_locate(table, id);
    struct id_entry *entry = *at;

    if (entry) {
        *at = entry->next;
        table->count--;
    }
    return entry;
}

static inline struct id_entry *id_table_remove_any(struct id_table *table) {
    for (size_t i = 0; i < ID_BUCKETS; i++) {
        if (table->buckets[i])
            return id_table_remove(table, table->buckets[i]->id);
    }
    return NULL;
}
