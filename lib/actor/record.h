/* The keys and values of a store, as docs/grain-store.md lays them out. Nothing here is shared. */
#pragma once

#include <cluster/grain.h>

#define STORE_FORMAT     "1"
#define STORE_FORMAT_KEY "format"

#define RECORD_KEY_SIZE    (CLUSTER_ACTOR_NAME_MAX + 1 + 32 + 1)
#define RECORD_HEADER_SIZE 8

enum record_kind {
    RECORD_NONE,
    RECORD_STATE,
    RECORD_ALIAS,
};

/* A header and a body, from malloc(). All zeros is the absence of a record. */
struct record {
    uint8_t *bytes;
    size_t size;
};

void record_key(char key[RECORD_KEY_SIZE], const char *type, cluster_grain_id id);

/* With an empty body, that is no record. */
int record_init(struct record *record, enum record_kind kind, uint32_t version, const void *body,
                size_t size);
int record_init_alias(struct record *record, cluster_grain_id target);
void record_deinit(struct record *record);

/* Whether bytes from a store are a record. The functions below rely on it. */
bool record_is_valid(const struct record *record);

enum record_kind record_kind(const struct record *record);
uint32_t record_version(const struct record *record);
const void *record_body(const struct record *record, size_t *ret_size);
cluster_grain_id record_target(const struct record *record);

static inline bool grain_id_equal(cluster_grain_id a, cluster_grain_id b) {
    return a.low == b.low && a.high == b.high;
}
