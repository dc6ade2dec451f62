/* Hashes what its host streams to it, reading each chunk in place in shared memory. */
#include <sodium.h>
#include <stdio.h>

#include <cluster/cluster.h>

#include "hasher.h"

static int hash(cluster_request *request, void *userdata) {
    crypto_hash_sha256_state state;
    uint8_t digest[DIGEST_SIZE];
    cluster_stream *stream;
    size_t size;

    const void *bytes = cluster_request_arguments(request, &size);
    cluster_reader arguments = cluster_reader_make(bytes, size);
    uint32_t id = cluster_reader_u32(&arguments);

    int r = cluster_reader_finish(&arguments);
    if (r == 0)
        r = cluster_request_accept_stream(request, id, CLUSTER_STREAM_RECEIVE, &stream);
    if (r != 0)
        return r;

    crypto_hash_sha256_init(&state);
    while ((r = cluster_stream_borrow(stream, CLUSTER_FOREVER, &bytes, &size)) > 0)
        crypto_hash_sha256_update(&state, bytes, size);
    crypto_hash_sha256_final(&state, digest);

    cluster_stream_free(stream);
    return r < 0 ? r : cluster_request_reply(request, digest, sizeof(digest));
}

static int ping(cluster_request *request, void *userdata) {
    return 0;
}

int main(int argc, char *argv[]) {
    cluster_loop *loop = NULL;

    int r = cluster_loop_new(&loop);
    if (r == 0)
        r = cluster_loop_add_method(loop, METHOD_HASH, hash, NULL);
    if (r == 0)
        r = cluster_loop_add_method(loop, METHOD_PING, ping, NULL);
    if (r == 0)
        r = cluster_loop_attach(loop, argc, argv);
    if (r == 0)
        r = cluster_loop_run(loop);
    if (r < 0)
        fprintf(stderr, "hasher-plugin: %s\n", cluster_strerror(r));

    cluster_loop_free(loop);
    return r < 0;
}
