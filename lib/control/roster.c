#include "control/roster.h"

#include <sodium.h>
#include <string.h>

#include "base/error.h"
#include "control/codec.h"

#define ROSTER_LABEL "libcluster record"

/* One byte for each of a member's fields. */
#define ROSTER_MEMBER_SIZE_MIN 7

static void head_fields(struct codec *codec, struct roster *roster) {
    codec_text(codec, roster->cluster, sizeof(roster->cluster));
    codec_u64(codec, &roster->generation);
    codec_array(codec, roster->manifest_digest, sizeof(roster->manifest_digest));
    codec_u32(codec, &roster->n_members);
}

static void member_fields(struct codec *codec, struct roster *roster) {
    for (uint32_t i = 0; i < roster->n_members; i++) {
        struct roster_member *member = &roster->members[i];

        codec_u64(codec, &member->id);
        codec_text(codec, member->role, sizeof(member->role));
        codec_u32(codec, &member->instance);
        codec_u64(codec, &member->incarnation);
        codec_i32(codec, &member->pid);
        codec_u32(codec, &member->uid);
        codec_u32(codec, &member->gid);
    }
}

/* With no buffer it only measures. */
static size_t encode(const struct roster *roster, void *buffer, size_t capacity) {
    struct codec codec = codec_writing(buffer, capacity);
    size_t size = 0;

    cluster_writer_string(&codec.writer, ROSTER_LABEL);
    cluster_writer_u32(&codec.writer, ROSTER_VERSION);
    head_fields(&codec, (struct roster *)roster);
    member_fields(&codec, (struct roster *)roster);
    cluster_writer_finish(&codec.writer, &size);
    return size;
}

int roster_sign(const struct roster *roster, const uint8_t *secret_key, uint8_t **ret,
                size_t *ret_size) {
    size_t size = encode(roster, NULL, 0);

    uint8_t *data = malloc(crypto_sign_BYTES + size);
    if (!data)
        return error_no_memory();

    encode(roster, data + crypto_sign_BYTES, size);
    crypto_sign_detached(data, NULL, data + crypto_sign_BYTES, size, secret_key);
    *ret = data;
    *ret_size = crypto_sign_BYTES + size;
    return 0;
}

static int malformed(void) {
    return error_set(-EBADMSG, "these bytes are signed, but they are not a cluster record");
}

static int decode(const void *data, size_t size, struct roster *roster) {
    struct codec codec = codec_reading(data, size);
    char label[sizeof(ROSTER_LABEL)];

    codec_text(&codec, label, sizeof(label));
    if (strcmp(label, ROSTER_LABEL) != 0)
        return malformed();

    uint32_t version = cluster_reader_u32(&codec.reader);
    if (version != ROSTER_VERSION)
        return error_set(-EPROTONOSUPPORT,
                         "the cluster record is of version %u, and this library reads version %d; "
                         "upgrade libcluster",
                         version, ROSTER_VERSION);

    head_fields(&codec, roster);
    if (roster->n_members > cluster_reader_remaining(&codec.reader) / ROSTER_MEMBER_SIZE_MIN)
        return malformed();

    roster->members = calloc(roster->n_members + 1, sizeof(*roster->members));
    if (!roster->members)
        return error_no_memory();

    member_fields(&codec, roster);
    return codec_read_all(&codec) ? 0 : malformed();
}

int roster_verify(const void *data, size_t size, const uint8_t key[CONTROL_KEY_SIZE],
                  struct roster *ret) {
    CLEANUP(roster_deinit) struct roster roster = {0};
    const uint8_t *signature = data;

    if (size < crypto_sign_BYTES ||
        crypto_sign_verify_detached(signature, signature + crypto_sign_BYTES,
                                    size - crypto_sign_BYTES, key) != 0)
        return error_set(-EKEYREJECTED, "the cluster record was changed, or another daemon signed "
                                        "it; fetch the record and the key anew");

    int r = decode(signature + crypto_sign_BYTES, size - crypto_sign_BYTES, &roster);
    if (r < 0)
        return r;

    *ret = roster;
    roster.members = NULL;
    return 0;
}

void roster_deinit(struct roster *roster) {
    free(TAKE(roster->members));
}
