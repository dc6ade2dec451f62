/*
 * Streams both ways in one call: lines go to a plugin, and come back in capitals as they are done.
 * The program is its own plugin, and needs no daemon.
 *
 * Usage: shout < FILE
 */
#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include <cluster/cluster.h>

#define PIECE_MAX 4096 /* a longer line travels in pieces */
#define VALUE_MAX (CLUSTER_POSTCARD_LENGTH_MAX + PIECE_MAX)

static int send_piece(cluster_stream *stream, const char *piece, size_t size) {
    uint8_t value[VALUE_MAX];
    cluster_writer writer = cluster_writer_make(value, sizeof(value));

    /* If the other side falls behind, this waits: the stream's credit is the only buffer. */
    cluster_writer_bytes(&writer, piece, size);
    int r = cluster_writer_finish(&writer, &size);
    return r < 0 ? r : cluster_stream_send(stream, value, size, CLUSTER_FOREVER);
}

/* Returns 1 with a piece, which is borrowed until the next one, or 0 at the end. */
static int next_piece(cluster_stream *stream, uint64_t timeout_ns, const char **ret,
                      size_t *ret_size) {
    const void *value;
    size_t size;

    int r = cluster_stream_borrow(stream, timeout_ns, &value, &size);
    if (r <= 0)
        return r;

    cluster_reader reader = cluster_reader_make(value, size);
    *ret = cluster_reader_bytes(&reader, ret_size);
    return cluster_reader_finish(&reader) < 0 || *ret_size > PIECE_MAX ? -EBADMSG : 1;
}

/* The plugin's side. Returning answers the call, which ends the stream to the caller. */
static int shout(cluster_request *request, void *userdata) {
    cluster_stream *in = NULL;
    cluster_stream *out = NULL;
    size_t size;

    const char *piece = cluster_request_arguments(request, &size);
    cluster_reader ids = cluster_reader_make(piece, size);
    uint32_t in_id = cluster_reader_u32(&ids);
    uint32_t out_id = cluster_reader_u32(&ids);

    int r = cluster_request_accept_stream(request, in_id, CLUSTER_STREAM_RECEIVE, &in);
    if (r == 0)
        r = cluster_request_accept_stream(request, out_id, CLUSTER_STREAM_SEND, &out);
    while (r == 0 && (r = next_piece(in, CLUSTER_FOREVER, &piece, &size)) > 0) {
        char loud[PIECE_MAX];

        for (size_t i = 0; i < size; i++)
            loud[i] = (char)toupper((unsigned char)piece[i]);
        r = send_piece(out, loud, size);
    }

    cluster_stream_free(in);
    cluster_stream_free(out);
    return r;
}

/* Runs inside the host's waits, so it keeps receiving while it is held up sending. */
static void print_pieces(cluster_stream *stream, void *userdata) {
    const char *piece;
    size_t size;

    while (next_piece(stream, 0, &piece, &size) > 0)
        fwrite(piece, 1, size, stdout);
}

static int converse(cluster_call *call, cluster_stream *up, cluster_stream *down) {
    uint8_t ids[2 * CLUSTER_POSTCARD_LENGTH_MAX];
    cluster_writer writer = cluster_writer_make(ids, sizeof(ids));
    char piece[PIECE_MAX];
    size_t size;

    cluster_writer_u32(&writer, cluster_stream_id(up));
    cluster_writer_u32(&writer, cluster_stream_id(down));
    cluster_stream_on_ready(down, print_pieces, NULL);

    int r = cluster_writer_finish(&writer, &size);
    if (r == 0)
        r = cluster_call_send(call, ids, size, CLUSTER_FOREVER);
    while (r == 0 && fgets(piece, sizeof(piece), stdin))
        r = send_piece(up, piece, strlen(piece));
    if (r == 0)
        r = cluster_stream_close(up);
    if (r == 0)
        r = cluster_call_wait(call, CLUSTER_FOREVER);
    return r;
}

static int be_host(cluster_loop *loop) {
    cluster_stream *up = NULL;
    cluster_stream *down = NULL;
    cluster_peer *plugin = NULL;
    cluster_call *call = NULL;
    cluster_hub *hub = NULL;

    int r = cluster_hub_new(loop, NULL, &hub);
    if (r == 0)
        r = cluster_hub_spawn(hub, (char *[]){"/proc/self/exe", NULL}, NULL, &plugin);
    if (r == 0)
        r = cluster_call_new(plugin, cluster_method_id("shout"), &call);
    if (r == 0)
        r = cluster_call_open_stream(call, CLUSTER_STREAM_SEND, CLUSTER_FOREVER, &up);
    if (r == 0)
        r = cluster_call_open_stream(call, CLUSTER_STREAM_RECEIVE, CLUSTER_FOREVER, &down);
    if (r == 0)
        r = converse(call, up, down);

    cluster_stream_free(up);
    cluster_stream_free(down);
    cluster_call_free(call);
    cluster_peer_unref(plugin);
    cluster_hub_free(hub);
    return r;
}

static int be_plugin(cluster_loop *loop, int argc, char *argv[]) {
    int r = cluster_loop_add_method(loop, cluster_method_id("shout"), shout, NULL);

    if (r == 0)
        r = cluster_loop_attach(loop, argc, argv);
    return r < 0 ? r : cluster_loop_run(loop);
}

int main(int argc, char *argv[]) {
    cluster_loop *loop = NULL;

    int r = cluster_loop_new(&loop);
    if (r == 0)
        r = argc > 1 ? be_plugin(loop, argc, argv) : be_host(loop);
    if (r < 0)
        fprintf(stderr, "shout: %s\n", cluster_strerror(r));

    cluster_loop_free(loop);
    return r < 0;
}
