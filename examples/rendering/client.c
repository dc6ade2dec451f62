/*
 * A short-lived client. It joins from outside, draws a disc into shared memory, waits until that is
 * on the screen, and goes away while the compositor still holds its surface.
 */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "rendering.h"

#define DIAMETER 120
#define ALPHA    204

static void draw_disc(uint8_t *pixels, unsigned long colour) {
    for (int y = 0; y < DIAMETER; y++) {
        for (int x = 0; x < DIAMETER; x++, pixels += PIXEL_SIZE) {
            int dx = 2 * x + 1 - DIAMETER;
            int dy = 2 * y + 1 - DIAMETER;

            pixels[0] = (uint8_t)(colour >> 16);
            pixels[1] = (uint8_t)(colour >> 8);
            pixels[2] = (uint8_t)colour;
            pixels[3] = dx * dx + dy * dy <= DIAMETER * DIAMETER ? ALPHA : 0;
        }
    }
}

static int show(cluster_member *member, const struct area *area, unsigned long colour,
                struct canvas *canvas) {
    cluster_peer *compositor = NULL;

    int r = cluster_member_peer(member, "compositor", &compositor);
    if (r >= 0)
        r = canvas_open(canvas, compositor, METHOD_PRESENT, area);
    if (r >= 0) {
        draw_disc(canvas->pixels, colour);
        r = canvas_send(canvas);
    }
    if (r >= 0)
        r = cluster_peer_call(compositor, METHOD_SYNC, NULL, 0, PATIENCE_NS, NULL);

    /* The surface's call is answered only if the compositor refuses it. */
    if (r >= 0 && (r = cluster_call_wait(canvas->call, 0)) == -EAGAIN)
        r = 0;
    cluster_peer_unref(compositor);
    return r;
}

int main(int argc, char *argv[]) {
    cluster_member_options options = {sizeof(options), .cluster = "rendering", .role = "client"};
    bool crash = argc == 5 && strcmp(argv[4], "--crash") == 0;
    struct canvas canvas = {0};
    cluster_loop *loop = NULL;
    cluster_member *member = NULL;

    if (argc != 4 && !crash) {
        fputs("Usage: rendering-client X Y RRGGBB [--crash]\n", stderr);
        return 2;
    }

    struct area area = {(uint16_t)strtoul(argv[1], NULL, 10), (uint16_t)strtoul(argv[2], NULL, 10),
                        DIAMETER, DIAMETER};
    int r = cluster_loop_new(&loop);
    if (r >= 0)
        r = cluster_member_join(loop, &options, &member);
    if (r >= 0)
        r = show(member, &area, strtoul(argv[3], NULL, 16), &canvas);
    if (r < 0)
        fprintf(stderr, "client: %s\n", cluster_strerror(r));
    else if (crash)
        raise(SIGKILL);

    cluster_loop_free(loop);
    cluster_call_free(canvas.call);
    cluster_member_free(member);
    return r < 0;
}
