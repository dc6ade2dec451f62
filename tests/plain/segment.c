#include "plain/segment.h"

#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "support/test.h"

static size_t whole_lines(size_t size) {
    return (size + 63) / 64 * 64;
}

static size_t bitmap_words(uint32_t slots) {
    return ((size_t)slots + 63) / 64;
}

static size_t bitmap_size(const struct plain_config *config) {
    return whole_lines(bitmap_words(config->slots) * sizeof(uint64_t));
}

static size_t pool_size(const struct plain_config *config) {
    return bitmap_size(config) + (size_t)config->slots * config->slot_size;
}

static size_t rings_size(const struct plain_config *config) {
    return sizeof(struct plain_descriptor) * 2 * config->ring_size;
}

static size_t pool_offset(const struct plain_config *config, unsigned peer_id) {
    size_t table_end =
        sizeof(struct plain_header) + config->max_guests * sizeof(struct plain_entry);

    return whole_lines(table_end) + peer_id * pool_size(config);
}

static size_t area_offset(const struct plain_config *config, unsigned index) {
    size_t table_size = whole_lines(config->max_streams * sizeof(struct plain_stream));

    return whole_lines(pool_offset(config, config->max_guests + 1)) +
           index * (rings_size(config) + table_size);
}

size_t plain_layout_size(const struct plain_config *config) {
    return area_offset(config, config->max_guests);
}

static void unmap(void *argument) {
    struct plain_segment *segment = argument;

    munmap(segment->bytes, segment->size);
    close(segment->fd);
}

static struct plain_segment *map_whole_file(int fd) {
    struct plain_segment *segment = test_alloc(sizeof(*segment));
    struct stat status;

    assert_syscall(fstat(fd, &status));
    segment->fd = fd;
    segment->size = (size_t)status.st_size;
    segment->bytes = mmap(NULL, segment->size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    assert_true(segment->bytes != MAP_FAILED);
    test_defer(unmap, segment);
    return segment;
}

static void write_header(struct plain_header *header, const struct plain_config *config) {
    header->version = 1;
    header->header_size = sizeof(*header);
    header->total_size = plain_layout_size(config);
    header->max_payload_size = config->max_payload;
    header->initial_credit = config->credit;
    header->max_guests = config->max_guests;
    header->ring_size = config->ring_size;
    header->peer_table_offset = sizeof(*header);
    header->slot_region_offset = pool_offset(config, 0);
    header->slot_size = config->slot_size;
    header->slots_per_guest = config->slots;
    header->max_channels = config->max_streams;
    header->heartbeat_interval = config->heartbeat_ns;
}

struct plain_segment *plain_segment_create(int fd, const struct plain_config *config) {
    assert_syscall(ftruncate(fd, (off_t)plain_layout_size(config)));

    struct plain_segment *segment = map_whole_file(fd);
    segment->config = *config;
    segment->entries = (struct plain_entry *)(segment->header + 1);
    write_header(segment->header, config);

    for (unsigned i = 0; i < config->max_guests; i++) {
        segment->entries[i].ring_offset = area_offset(config, i);
        segment->entries[i].slot_pool_offset = pool_offset(config, i + 1);
        segment->entries[i].channel_table_offset = area_offset(config, i) + rings_size(config);
    }
    for (unsigned owner = 0; owner <= config->max_guests; owner++) {
        struct plain_pool pool = plain_segment_pool(segment, owner);

        for (uint32_t slot = 0; slot < pool.count; slot++)
            pool.bitmap[slot / 64] |= UINT64_C(1) << slot % 64;
    }

    atomic_thread_fence(memory_order_release);
    memcpy(segment->header->magic, PLAIN_MAGIC, sizeof(segment->header->magic));
    return segment;
}

struct plain_segment *plain_segment_map(int fd) {
    struct plain_segment *segment = map_whole_file(fd);
    const struct plain_header *header = segment->header;

    assert_memory_equal(header->magic, PLAIN_MAGIC, sizeof(header->magic));
    atomic_thread_fence(memory_order_acquire);
    assert_int_equal(header->version, 1);
    assert_int_equal(header->header_size, sizeof(*header));

    segment->entries = (struct plain_entry *)(segment->bytes + header->peer_table_offset);
    segment->config = (struct plain_config){
        .max_payload = header->max_payload_size,
        .credit = header->initial_credit,
        .max_guests = header->max_guests,
        .ring_size = header->ring_size,
        .slot_size = header->slot_size,
        .slots = header->slots_per_guest,
        .max_streams = header->max_channels,
        .heartbeat_ns = header->heartbeat_interval,
    };
    assert_in_range(header->total_size, plain_layout_size(&segment->config), segment->size);
    assert_true(header->max_payload_size + sizeof(struct plain_slot) <= header->slot_size);
    return segment;
}

struct plain_pool plain_segment_pool(const struct plain_segment *segment, unsigned peer_id) {
    const struct plain_config *config = &segment->config;
    uint8_t *start =
        segment->bytes + segment->header->slot_region_offset + peer_id * pool_size(config);

    return (struct plain_pool){
        .bitmap = (_Atomic uint64_t *)start,
        .slots = start + bitmap_size(config),
        .slot_size = config->slot_size,
        .count = config->slots,
    };
}

struct plain_slot *plain_pool_slot(const struct plain_pool *pool, uint32_t index) {
    assert_true(index < pool->count);
    return (struct plain_slot *)(pool->slots + (size_t)index * pool->slot_size);
}

uint32_t plain_pool_count_free(const struct plain_pool *pool) {
    uint32_t count = 0;

    for (size_t i = 0; i < bitmap_words(pool->count); i++)
        count += (uint32_t)__builtin_popcountll(pool->bitmap[i]);
    return count;
}
