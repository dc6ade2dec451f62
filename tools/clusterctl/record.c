/* record: fetches a cluster's signed record and the daemon's key, and shows what verifies. */
#include <sodium.h>
#include <string.h>

#include <cluster/record.h>

#include "base/error.h"
#include "base/fd.h"
#include "output.h"
#include "remote.h"
#include "table.h"

DEFINE_CLEANUP(cluster_record *, cluster_record_free);

static int fetch(struct control_request *request, uint8_t key[CLUSTER_PUBLIC_KEY_SIZE],
                 cluster_record **ret) {
    CLEANUP(freep) char *data = NULL;
    CLEANUP(freep) char *sent_key = NULL;
    size_t size, key_size;

    CLEANUP(fd_close) int socket = remote_connect();
    int r = socket < 0 ? socket : remote_ask(socket, request, NULL, 0, &data, &size);
    if (r < 0)
        return r;

    control_set_name(request->operation, "key", "operation");
    r = remote_ask(socket, request, NULL, 0, &sent_key, &key_size);
    if (r < 0)
        return r;
    if (key_size != CLUSTER_PUBLIC_KEY_SIZE)
        return error_set(-EBADMSG, "clusterd sent a key of %zu bytes", key_size);

    memcpy(key, sent_key, key_size);
    return cluster_record_verify(data, size, key, ret);
}

static json_t *to_json(const cluster_record *record, const uint8_t *key) {
    const cluster_identity *member;
    json_t *members = json_array();
    size_t size;

    for (size_t i = 0; (member = cluster_record_member_at(record, i)); i++)
        json_array_append_new(members,
                              json_pack("{ss si sI si sI sI}", "role", member->role, "instance",
                                        member->instance, "incarnation",
                                        (json_int_t)member->incarnation, "pid", member->pid, "uid",
                                        (json_int_t)member->uid, "gid", (json_int_t)member->gid));

    const uint8_t *bytes = cluster_record_bytes(record, &size);
    return json_pack("{ss sI so so so so so}", "name", cluster_record_cluster(record), "generation",
                     (json_int_t)cluster_record_generation(record), "manifest_sha256",
                     json_hex(cluster_record_manifest_digest(record), CLUSTER_DIGEST_SIZE),
                     "members", members, "public_key", json_hex(key, CLUSTER_PUBLIC_KEY_SIZE),
                     "signature", json_hex(bytes, crypto_sign_BYTES), "signed",
                     json_hex(bytes + crypto_sign_BYTES, size - crypto_sign_BYTES));
}

static int print_record(const json_t *record) {
    static const char *const keys[] = {"role", "instance", "incarnation", "pid", "uid", "gid"};
    CLEANUP(table_deinit)
    struct table table = {{"ROLE", ">INSTANCE", ">INCARNATION", ">PID", ">UID", ">GID"}};
    const json_t *member;
    size_t i;

    output_line("%s, generation %lld", json_text_at(record, "name"),
                json_number_at(record, "generation"));
    output_line("Manifest SHA-256: %s", json_text_at(record, "manifest_sha256"));
    output_line("Signature verified with the daemon's key %s", json_text_at(record, "public_key"));
    output_line("%s", "");

    json_array_foreach (json_object_get(record, "members"), i, member)
        for (size_t column = 0; column < ARRAY_SIZE(keys); column++)
            table_add_field(&table, member, keys[column]);
    return table_print(&table);
}

static int run_record(const struct invocation *invocation) {
    CLEANUP(cluster_record_freep) cluster_record *record = NULL;
    uint8_t key[CLUSTER_PUBLIC_KEY_SIZE];
    struct control_request request;

    int r = remote_prepare(&request, "record", invocation);
    if (r == 0)
        r = fetch(&request, key, &record);
    if (r != 0)
        return r;

    json_auto_t *shown = to_json(record, key);
    return invocation->json || !shown ? output_json(TAKE(shown)) : print_record(shown);
}

const struct command command_record = {
    .name = "record",
    .arguments = "CLUSTER",
    .summary = "Show a cluster's signed record",
    .description =
        "Who is in the cluster now, under the daemon's signature. --json adds the signed\n"
        "bytes and their Ed25519 signature in hexadecimal, for checking elsewhere.\n",
    .examples = "clusterctl record imaging\n",
    .options = {GENERATION_OPTION},
    .min_arguments = 1,
    .max_arguments = 1,
    .json = true,
    .run = run_record,
};
