#include "journal/image.h"

#include <sodium.h>
#include <string.h>

#include "base/error.h"

/* An id has to fit a word of the status page, however many follow it. */
#define LAST_ID_MAX (UINT64_C(1) << 54)

/* It guards against accidents only, so the key is no secret. */
static uint64_t checksum(const uint8_t *frame, size_t size) {
    const uint8_t key[crypto_shorthash_KEYBYTES] = {0};
    const size_t start = offsetof(struct image_frame, last_id);
    uint64_t sum;

    crypto_shorthash((uint8_t *)&sum, frame + start, size - start, key);
    return sum;
}

void image_seal_frame(uint8_t *frame, size_t size, uint64_t last_id) {
    struct image_frame head = {.size = size - sizeof(head), .last_id = last_id};

    memcpy(frame, &head, sizeof(head));
    head.checksum = checksum(frame, size);
    memcpy(frame, &head, sizeof(head));
}

static int add_fact(struct image *image, size_t *capacity, const struct fact *fact) {
    if (image->n_facts == *capacity) {
        struct fact *facts = reallocarray(image->facts, 2 * *capacity + 64, sizeof(*facts));
        if (!facts)
            return error_no_memory();

        image->facts = facts;
        *capacity = 2 * *capacity + 64;
    }
    image->facts[image->n_facts++] = *fact;
    return 0;
}

static int take_frame(struct image *image, size_t *capacity, const uint8_t *frame,
                      const struct image_frame *head) {
    struct codec codec = codec_reading(frame + sizeof(*head), head->size);
    size_t before = image->n_facts;

    codec.invalid = head->last_id > LAST_ID_MAX ||
                    head->checksum != checksum(frame, sizeof(*head) + head->size);
    while (!codec.invalid && cluster_reader_error(&codec.reader) == 0 &&
           cluster_reader_remaining(&codec.reader) > 0) {
        struct fact fact = {.position = image->n_facts};

        fact_code(&codec, &fact);
        if (add_fact(image, capacity, &fact) < 0)
            return -ENOMEM;
    }

    image->is_damaged = !codec_read_all(&codec);
    if (image->is_damaged)
        image->n_facts = before;
    else
        image->last_id = max_u64(image->last_id, head->last_id);
    return 0;
}

static int compare_facts(const void *first, const void *second) {
    const struct fact *a = first, *b = second;

    return fact_key_compare(&a->key, &b->key)
               ?: (a->position > b->position) - (a->position < b->position);
}

static void keep_latest(struct image *image) {
    size_t kept = 0;

    if (image->n_facts > 0)
        qsort(image->facts, image->n_facts, sizeof(struct fact), compare_facts);
    for (size_t i = 0; i < image->n_facts; i++) {
        const struct fact *fact = &image->facts[i];

        if (!fact->struck &&
            (i + 1 == image->n_facts || fact_key_compare(&fact->key, &fact[1].key) != 0))
            image->facts[kept++] = *fact;
    }
    image->n_facts = kept;
}

static int take_frames(struct image *image, const uint8_t *bytes, size_t size) {
    struct image_frame head;
    size_t capacity = 0;

    while (size >= sizeof(head) && !image->is_damaged) {
        memcpy(&head, bytes, sizeof(head));
        if (head.size > size - sizeof(head))
            break;

        int r = take_frame(image, &capacity, bytes, &head);
        if (r < 0)
            return r;
        bytes += sizeof(head) + head.size;
        size -= sizeof(head) + head.size;
    }
    keep_latest(image);
    return 0;
}

int image_parse(const void *bytes, size_t size, const char boot_id[BOOT_ID_SIZE],
                struct image *image) {
    struct image_header header;

    *image = (struct image){0};
    if (size < sizeof(header))
        return 0;

    memcpy(&header, bytes, sizeof(header));
    image->is_damaged = memcmp(header.magic, JOURNAL_MAGIC, sizeof(header.magic)) != 0;
    if (image->is_damaged || memcmp(header.boot_id, boot_id, BOOT_ID_SIZE) != 0)
        return 0;
    if (header.version != JOURNAL_VERSION)
        return error_set(-EPROTONOSUPPORT,
                         "it is of version %u, and this clusterd reads version %d", header.version,
                         JOURNAL_VERSION);
    return take_frames(image, (const uint8_t *)bytes + sizeof(header), size - sizeof(header));
}

void image_deinit(struct image *image) {
    free(TAKE(image->facts));
    image->n_facts = 0;
}

static int compare_to_fact(const void *key, const void *fact) {
    return fact_key_compare(key, &((const struct fact *)fact)->key);
}

const struct fact *image_find(const struct image *image, uint64_t cluster, enum fact_kind kind,
                              uint64_t id) {
    struct fact_key key = {cluster, kind, id};

    if (image->n_facts == 0)
        return NULL;
    return bsearch(&key, image->facts, image->n_facts, sizeof(struct fact), compare_to_fact);
}
