/* Stands for the mouse: for each compositor that it meets, it moves the pointer to the middle. */
#include <stdio.h>

#include "rendering.h"

#define STEPS 8

static void on_peer(cluster_peer *compositor, cluster_peer_event event, void *userdata) {
    int r = 0;

    for (int step = 1; event == CLUSTER_PEER_CONNECTED && r >= 0 && step <= STEPS; step++) {
        uint8_t arguments[2 * CLUSTER_POSTCARD_LENGTH_MAX];
        cluster_writer writer = cluster_writer_make(arguments, sizeof(arguments));
        size_t size;

        cluster_writer_u16(&writer, (uint16_t)(SCREEN_WIDTH / 2 * step / STEPS));
        cluster_writer_u16(&writer, (uint16_t)(SCREEN_HEIGHT / 2 * step / STEPS));
        r = cluster_writer_finish(&writer, &size);
        if (r >= 0)
            r = cluster_peer_call(compositor, METHOD_POINT, arguments, size, PATIENCE_NS, NULL);
    }
    if (r < 0 && !cluster_is_disconnect(r))
        fprintf(stderr, "input: %s\n", cluster_strerror(r));
}

int main(int argc, char *argv[]) {
    cluster_loop *loop = NULL;

    int r = cluster_loop_new(&loop);
    if (r >= 0) {
        cluster_loop_on_peer(loop, on_peer, NULL);
        r = cluster_loop_attach(loop, argc, argv);
    }
    if (r >= 0)
        r = cluster_loop_run(loop);
    if (r < 0)
        fprintf(stderr, "input: %s\n", cluster_strerror(r));

    cluster_loop_free(loop);
    return r < 0;
}
