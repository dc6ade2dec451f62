/*
 * The input is read as a runtime journal twice: as it is, and as frames that are each a length and
 * facts, which get their checksums here. What they add up to must survive being written afresh,
 * and a last frame that is cut short must count for nothing.
 */
#include "fuzz/fuzz.h"
#include "journal/image.h"

#define BOOT_ID "00000000-0000-0000-0000-000000000000"

struct file {
    uint8_t *bytes;
    size_t size;
};

static void file_deinit(struct file *file) {
    free(file->bytes);
}

static struct file file_make(size_t room) {
    struct image_header header = {.version = JOURNAL_VERSION};
    struct file file = {malloc(sizeof(header) + room), sizeof(header)};

    memcpy(header.magic, JOURNAL_MAGIC, sizeof(header.magic));
    memcpy(header.boot_id, BOOT_ID, sizeof(header.boot_id));
    memcpy(file.bytes, &header, sizeof(header));
    return file;
}

/* Where the facts of the next frame go. */
static uint8_t *file_next_facts(const struct file *file) {
    return file->bytes + file->size + sizeof(struct image_frame);
}

static void file_seal(struct file *file, size_t size, uint64_t last_id) {
    image_seal_frame(file->bytes + file->size, sizeof(struct image_frame) + size, last_id);
    file->size += sizeof(struct image_frame) + size;
}

static void check_image(const struct image *image) {
    image_for_each (fact, image) {
        demand(!fact->struck && fact->key.kind < FACT_KIND_COUNT);
        demand(fact == image->facts || fact_key_compare(&fact[-1].key, &fact->key) < 0);
        demand(image_find(image, fact->key.cluster, fact->key.kind, fact->key.id) == fact);
        if (fact->key.kind == FACT_CLUSTER)
            json_decref(fact_json_parse(&fact->cluster.outcome));
    }
}

/* What the first `size` bytes add up to, as a journal of one frame. */
static struct file summarize(const struct file *file, size_t size) {
    CLEANUP(image_deinit) struct image image = {0};
    struct file summary = file_make(size + sizeof(struct image_frame));
    struct codec codec = codec_writing(file_next_facts(&summary), size);
    size_t written;

    demand(image_parse(file->bytes, size, BOOT_ID, &image) == 0);
    check_image(&image);
    for (size_t i = 0; i < image.n_facts; i++)
        fact_code(&codec, &image.facts[i]);
    demand(cluster_writer_finish(&codec.writer, &written) == 0);
    file_seal(&summary, written, image.last_id);
    return summary;
}

static void demand_summary(const struct file *expected, const struct file *file, size_t size) {
    CLEANUP(file_deinit) struct file actual = summarize(file, size);

    demand(actual.size == expected->size &&
           memcmp(actual.bytes, expected->bytes, actual.size) == 0);
}

static void read_as_frames(struct input input) {
    CLEANUP(file_deinit) struct file file = file_make(input.size * sizeof(struct image_frame));
    size_t before_last = file.size;

    for (uint64_t id = 1; input.size > 0; id++) {
        struct input facts = input_take(&input, input_byte(&input));

        before_last = file.size;
        memcpy(file_next_facts(&file), facts.data, facts.size);
        file_seal(&file, facts.size, id);
    }

    CLEANUP(file_deinit) struct file whole = summarize(&file, file.size);
    demand_summary(&whole, &whole, whole.size);

    CLEANUP(file_deinit) struct file earlier = summarize(&file, before_last);
    demand_summary(&earlier, &file, (before_last + file.size) / 2);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    CLEANUP(image_deinit) struct image image = {0};

    int r = image_parse(data, size, BOOT_ID, &image);
    if (r < 0)
        demand_explained(r);
    check_image(&image);

    read_as_frames((struct input){data, size});
    return 0;
}
