/* Everything stored is little-endian, whatever the machine. */
#include "actor/record.h"

#include <endian.h>
#include <inttypes.h>
#include <sodium.h>
#include <stdio.h>
#include <string.h>

#include "base/error.h"

struct header {
    uint32_t kind;
    uint32_t version;
};

_Static_assert(sizeof(struct header) == RECORD_HEADER_SIZE, "the header is a stored format");
_Static_assert(sizeof(cluster_grain_id) == 16, "an alias's body is a stored format");

/* Converts in either direction. */
static cluster_grain_id little_endian(cluster_grain_id id) {
    return (cluster_grain_id){htole64(id.low), htole64(id.high)};
}

cluster_grain_id cluster_grain_named(const char *name) {
    cluster_grain_id id;

    crypto_generichash((uint8_t *)&id, sizeof(id), (const uint8_t *)name, strlen(name), NULL, 0);
    return little_endian(id);
}

void record_key(char key[RECORD_KEY_SIZE], const char *type, cluster_grain_id id) {
    snprintf(key, RECORD_KEY_SIZE, "%.*s/%016" PRIx64 "%016" PRIx64, CLUSTER_ACTOR_NAME_MAX, type,
             id.high, id.low);
}

int record_init(struct record *record, enum record_kind kind, uint32_t version, const void *body,
                size_t size) {
    struct header header = {htole32(kind), htole32(version)};

    if (size == 0) {
        *record = (struct record){0};
        return 0;
    }

    uint8_t *bytes = malloc(sizeof(header) + size);
    if (!bytes)
        return error_no_memory();

    memcpy(bytes, &header, sizeof(header));
    memcpy(bytes + sizeof(header), body, size);
    *record = (struct record){bytes, sizeof(header) + size};
    return 0;
}

int record_init_alias(struct record *record, cluster_grain_id target) {
    target = little_endian(target);
    return record_init(record, RECORD_ALIAS, 0, &target, sizeof(target));
}

void record_deinit(struct record *record) {
    free(record->bytes);
    *record = (struct record){0};
}

static struct header header_of(const struct record *record) {
    struct header header = {0};

    if (record->bytes)
        memcpy(&header, record->bytes, sizeof(header));
    return (struct header){le32toh(header.kind), le32toh(header.version)};
}

bool record_is_valid(const struct record *record) {
    if (record->size <= RECORD_HEADER_SIZE)
        return false;
    if (record_kind(record) == RECORD_ALIAS)
        return record->size == RECORD_HEADER_SIZE + sizeof(cluster_grain_id);
    return record_kind(record) == RECORD_STATE;
}

enum record_kind record_kind(const struct record *record) {
    return header_of(record).kind;
}

uint32_t record_version(const struct record *record) {
    return header_of(record).version;
}

const void *record_body(const struct record *record, size_t *ret_size) {
    if (ret_size)
        *ret_size = record->bytes ? record->size - RECORD_HEADER_SIZE : 0;
    return record->bytes ? record->bytes + RECORD_HEADER_SIZE : NULL;
}

cluster_grain_id record_target(const struct record *record) {
    cluster_grain_id target;

    memcpy(&target, record->bytes + RECORD_HEADER_SIZE, sizeof(target));
    return little_endian(target);
}
