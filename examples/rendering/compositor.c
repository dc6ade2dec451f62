/*
 * Blends the clients' surfaces and the pointer into frames for the scanout. It never copies a
 * surface: it keeps the request that brought it, and reads the client's memory for each frame.
 *
 * A client may exit or crash at any moment, also in the middle of such a read. Its surface stays
 * mapped until we answer the request. To show that, each one is painted into the backdrop after
 * its client has gone, as a last trace of it.
 */
#include <stdio.h>
#include <string.h>

#include "rendering.h"

#define SURFACES_MAX 16
#define SYNCS_MAX    16
#define POINTER_SIZE 10

struct surface {
    cluster_request *request;
    const uint8_t *pixels;
    struct area area;
};

static const struct area screen = {0, 0, SCREEN_WIDTH, SCREEN_HEIGHT};

static struct {
    uint8_t backdrop[SCREEN_HEIGHT * SCREEN_WIDTH * PIXEL_SIZE];
    struct surface surfaces[SURFACES_MAX]; /* lowest first */
    size_t n_surfaces;
    cluster_request *syncs[SYNCS_MAX]; /* oldest first */
    size_t n_syncs;
    uint16_t pointer_x, pointer_y;
    bool stale;
} scene;

static uint8_t *pixel_at(uint8_t *frame, size_t x, size_t y) {
    return frame + (y * SCREEN_WIDTH + x) * PIXEL_SIZE;
}

static void blend(uint8_t *frame, const struct surface *surface) {
    const struct area *area = &surface->area;
    const uint8_t *from = surface->pixels;

    for (size_t y = 0; y < area->height; y++) {
        for (size_t x = 0; x < area->width; x++, from += PIXEL_SIZE) {
            uint8_t *to = pixel_at(frame, area->x + x, area->y + y);
            unsigned alpha = from[3];

            for (int i = 0; i < 3; i++)
                to[i] = (uint8_t)((from[i] * alpha + to[i] * (255 - alpha)) / 255);
        }
    }
}

static void compose(uint8_t *frame) {
    memcpy(frame, scene.backdrop, sizeof(scene.backdrop));
    for (size_t i = 0; i < scene.n_surfaces; i++)
        blend(frame, &scene.surfaces[i]);

    for (size_t y = 0; y < POINTER_SIZE && scene.pointer_y + y < SCREEN_HEIGHT; y++)
        for (size_t x = 0; x <= y && scene.pointer_x + x < SCREEN_WIDTH; x++)
            memset(pixel_at(frame, scene.pointer_x + x, scene.pointer_y + y), 255, PIXEL_SIZE);
}

static void on_client_gone(cluster_request *request, void *userdata) {
    struct surface *surface = scene.surfaces;

    while (surface->request != request)
        surface++;

    blend(scene.backdrop, surface);
    printf("compositor: read %ux%u pixels of a client that is gone (%s)\n", surface->area.width,
           surface->area.height, cluster_peer_reason(cluster_request_peer(request)));

    scene.n_surfaces--;
    memmove(surface, surface + 1,
            (size_t)(scene.surfaces + scene.n_surfaces - surface) * sizeof(*surface));
    scene.stale = true;
    cluster_request_fail(request, -ECANCELED, NULL, 0);
}

static int on_present(cluster_request *request, void *userdata) {
    struct surface surface = {.request = request};

    surface.pixels = picture_read(request, &surface.area);
    if (!surface.pixels)
        return -EBADMSG;
    if (scene.n_surfaces == SURFACES_MAX)
        return -ENOSPC;

    int r = cluster_request_defer(request, on_client_gone, NULL);
    if (r >= 0)
        scene.surfaces[scene.n_surfaces++] = surface;
    scene.stale = true;
    return r;
}

static int on_point(cluster_request *request, void *userdata) {
    size_t size;
    const void *arguments = cluster_request_arguments(request, &size);
    cluster_reader reader = cluster_reader_make(arguments, size);

    /* A peer's name is its role, which clusterd has checked. No client can pass for the input. */
    if (strcmp(cluster_peer_name(cluster_request_peer(request)), "input") != 0)
        return -EPERM;

    scene.pointer_x = cluster_reader_u16(&reader);
    scene.pointer_y = cluster_reader_u16(&reader);
    scene.stale = true;
    return cluster_reader_finish(&reader);
}

static int on_sync(cluster_request *request, void *userdata) {
    int r = scene.n_syncs < SYNCS_MAX ? cluster_request_defer(request, NULL, NULL) : -ENOSPC;

    if (r >= 0)
        scene.syncs[scene.n_syncs++] = request;
    scene.stale = true;
    return r;
}

static void answer_syncs(size_t count) {
    for (size_t i = 0; i < count; i++)
        cluster_request_reply(scene.syncs[i], NULL, 0);
    scene.n_syncs -= count;
    memmove(scene.syncs, scene.syncs + count, scene.n_syncs * sizeof(cluster_request *));
}

/* Handlers run while this waits, so only those who asked before the frame was made are answered. */
static int show_frame(cluster_peer *scanout) {
    struct canvas canvas;
    size_t n_syncs = 0;

    int r = canvas_open(&canvas, scanout, METHOD_FLIP, &screen);
    if (r >= 0) {
        n_syncs = scene.n_syncs;
        scene.stale = false;
        compose(canvas.pixels);
        r = canvas_send(&canvas);
    }
    if (r >= 0)
        r = cluster_call_wait(canvas.call, PATIENCE_NS);
    if (r >= 0)
        answer_syncs(n_syncs);
    else
        scene.stale = true;

    cluster_call_free(canvas.call);
    return r;
}

static int run(cluster_loop *loop, cluster_member *member) {
    cluster_peer *scanout = NULL;

    int r = cluster_member_peer(member, "scanout", &scanout);
    while (r >= 0 && cluster_member_status(member) == 0) {
        r = scene.stale ? show_frame(scanout) : cluster_loop_wait(loop, CLUSTER_FOREVER);

        /* A scanout that crashed is restarted. With one that can't show frames, we all end. */
        if (r == -ECONNRESET || cluster_member_status(member) < 0)
            r = 0;
        else if (r < 0)
            r = cluster_member_revoke(member, "the scanout cannot show frames");
    }

    answer_syncs(scene.n_syncs);
    cluster_peer_unref(scanout);
    return r;
}

int main(void) {
    cluster_loop *loop = NULL;
    cluster_member *member = NULL;

    setvbuf(stdout, NULL, _IOLBF, 0);
    for (size_t y = 0; y < SCREEN_HEIGHT; y++)
        for (size_t x = 0; x < SCREEN_WIDTH; x++)
            memcpy(pixel_at(scene.backdrop, x, y), (uint8_t[]){24, 28, (uint8_t)(48 + y / 4), 255},
                   PIXEL_SIZE);

    int r = cluster_loop_new(&loop);
    if (r >= 0)
        r = cluster_loop_add_method(loop, METHOD_PRESENT, on_present, NULL);
    if (r >= 0)
        r = cluster_loop_add_method(loop, METHOD_POINT, on_point, NULL);
    if (r >= 0)
        r = cluster_loop_add_method(loop, METHOD_SYNC, on_sync, NULL);
    if (r >= 0)
        r = cluster_member_join(loop, NULL, &member);
    if (r >= 0)
        r = run(loop, member);
    if (r < 0)
        fprintf(stderr, "compositor: %s\n", cluster_strerror(r));

    cluster_loop_free(loop);
    cluster_member_free(member);
    return r < 0;
}
