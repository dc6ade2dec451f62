#include "supervisor/tombstones.h"

#include <inttypes.h>
#include <string.h>

/* The key is fixed, so that one daemon's patterns compare with another's. */
static uint64_t mix(uint64_t digest, const void *data, size_t size) {
    uint8_t key[crypto_shorthash_KEYBYTES] = {0};

    memcpy(key, &digest, sizeof(digest));
    crypto_shorthash((uint8_t *)&digest, data, size, key);
    return digest;
}

static uint64_t mix_strings(uint64_t digest, char *const *strings) {
    for (; *strings; strings++)
        digest = mix(digest, *strings, strlen(*strings));
    return digest;
}

/* Hashing a program that is not pinned would slow every start, so its file's identity has to do. */
uint64_t tombstone_code_version(const struct program *program) {
    struct stat file;

    if (program->sha256)
        return mix(0, program->sha256, MANIFEST_DIGEST_SIZE);
    if (stat(program->path, &file) < 0)
        return 0;

    const uint64_t identity[] = {file.st_dev, file.st_ino, (uint64_t)file.st_size,
                                 (uint64_t)file.st_ctim.tv_sec, (uint64_t)file.st_ctim.tv_nsec};
    return mix(0, identity, sizeof(identity));
}

/* The text has the exit status or the signal, or why it did not start. */
static uint64_t digest_reason(const struct ending *ending, const struct crash *crash) {
    uint64_t digest = mix(crash->kind, ending->text, strlen(ending->text));

    digest = mix(digest, crash->object, strlen(crash->object));
    return crash->has_offset ? mix(digest, &crash->offset, sizeof(crash->offset)) : digest;
}

static json_t *digest_to_json(uint64_t digest) {
    return json_sprintf("%016" PRIx64, digest);
}

struct pattern tombstone_raise(struct tombstones *index, const struct run *run,
                               const struct crash *crash, uint64_t now_ns) {
    const struct manifest_member *spec = run->recipe->spec;
    const struct seat *seat = run->seat;
    struct pattern pattern = {
        .subject = mix(0, spec->role, strlen(spec->role)),
        .reason = digest_reason(&run->ending, crash),
        .code_version = run->code_version,
        .input_digest = mix_strings(mix_strings(0, spec->exec), spec->env),
    };

    tombstones_add(index, &pattern, now_ns);
    cluster_emit(
        seat->role->cluster, EVENT_TOMBSTONE,
        json_pack("{ss si sI ss so so so sI}", "role", spec->role, "instance", seat->index,
                  "incarnation", (json_int_t)seat->incarnations, "reason",
                  crash_kind_name(crash->kind), "reason_digest", digest_to_json(pattern.reason),
                  "code_version", digest_to_json(pattern.code_version), "input_digest",
                  digest_to_json(pattern.input_digest), "monotonic_ns", (json_int_t)now_ns));
    return pattern;
}
