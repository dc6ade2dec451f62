/*
 * What the four programs of the rendering cluster agree on. A picture travels as its place on the
 * screen and then its pixels: red, green, blue and alpha, row by row.
 */
#pragma once

#include <errno.h>

#include <cluster/cluster.h>

#define SCREEN_WIDTH  320
#define SCREEN_HEIGHT 200
#define PIXEL_SIZE    4

#define PATIENCE_NS (10 * CLUSTER_SEC)

/* To the compositor. */
#define METHOD_PRESENT                                                                       \
    cluster_method_id("present")                /* a picture, held while its client is there \
                                                 */
#define METHOD_POINT cluster_method_id("point") /* x and y, as u16 */
#define METHOD_SYNC  cluster_method_id("sync")  /* answered once a new frame is on the screen */

/* To the scanout. */
#define METHOD_FLIP cluster_method_id("flip") /* a picture of the whole screen */

struct area {
    uint16_t x, y, width, height;
};

static inline size_t area_size(const struct area *area) {
    return (size_t)area->width * area->height * PIXEL_SIZE;
}

/* Returns where the pixels go. */
static inline uint8_t *picture_write(cluster_writer *writer, const struct area *area) {
    cluster_writer_u16(writer, area->x);
    cluster_writer_u16(writer, area->y);
    cluster_writer_u16(writer, area->width);
    cluster_writer_u16(writer, area->height);
    return cluster_writer_reserve_bytes(writer, area_size(area));
}

/* A call whose arguments are a picture, to be drawn straight into shared memory and then sent. */
struct canvas {
    cluster_call *call;
    uint8_t *pixels;
    void *arguments;
    size_t size;
};

/* The caller frees canvas->call, also after an error. */
static inline int canvas_open(struct canvas *canvas, cluster_peer *peer, uint64_t method,
                              const struct area *area) {
    cluster_writer writer = cluster_writer_make(NULL, 0);

    *canvas = (struct canvas){0};
    picture_write(&writer, area);
    int r = cluster_writer_finish(&writer, &canvas->size);
    if (r >= 0)
        r = cluster_call_new(peer, method, &canvas->call);
    if (r >= 0)
        r = cluster_call_loan(canvas->call, canvas->size, PATIENCE_NS, &canvas->arguments);
    if (r < 0)
        return r;

    writer = cluster_writer_make(canvas->arguments, canvas->size);
    canvas->pixels = picture_write(&writer, area);
    return 0;
}

static inline int canvas_send(const struct canvas *canvas) {
    return cluster_call_send(canvas->call, canvas->arguments, canvas->size, PATIENCE_NS);
}

/*
 * Borrows a request's pixels; NULL unless they make a picture that lies on the screen. The sender
 * can still change the pixels, but the area is our own copy.
 */
static inline const uint8_t *picture_read(const cluster_request *request, struct area *area) {
    size_t size;
    const void *arguments = cluster_request_arguments(request, &size);
    cluster_reader reader = cluster_reader_make(arguments, size);

    area->x = cluster_reader_u16(&reader);
    area->y = cluster_reader_u16(&reader);
    area->width = cluster_reader_u16(&reader);
    area->height = cluster_reader_u16(&reader);
    const uint8_t *pixels = cluster_reader_bytes(&reader, &size);

    if (cluster_reader_finish(&reader) < 0 || size != area_size(area) ||
        area->x + area->width > SCREEN_WIDTH || area->y + area->height > SCREEN_HEIGHT)
        return NULL;
    return pixels;
}
