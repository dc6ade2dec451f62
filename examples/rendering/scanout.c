/* Stands for the display: each frame that it is shown replaces an image file, in PPM format. */
#include <limits.h>
#include <stdio.h>

#include "rendering.h"

static int on_flip(cluster_request *request, void *path) {
    char draft[PATH_MAX];
    struct area area;

    const uint8_t *pixels = picture_read(request, &area);
    if (!pixels)
        return -EBADMSG;

    /* Whoever looks at the file sees whole frames only. */
    snprintf(draft, sizeof(draft), "%s~", (const char *)path);
    FILE *file = fopen(draft, "we");
    if (!file) {
        perror(draft);
        return -EIO;
    }

    fprintf(file, "P6\n%u %u\n255\n", area.width, area.height);
    for (size_t i = 0; i < area_size(&area); i += PIXEL_SIZE)
        fwrite(pixels + i, 1, 3, file);

    bool failed = ferror(file);
    return fclose(file) != 0 || failed || rename(draft, path) < 0 ? -EIO : 0;
}

int main(int argc, char *argv[]) {
    cluster_loop *loop = NULL;

    if (argc != 2) {
        fputs("Usage: rendering-scanout IMAGE.ppm\n", stderr);
        return 2;
    }

    int r = cluster_loop_new(&loop);
    if (r >= 0)
        r = cluster_loop_add_method(loop, METHOD_FLIP, on_flip, argv[1]);
    if (r >= 0)
        r = cluster_loop_attach(loop, argc, argv);
    if (r >= 0)
        r = cluster_loop_run(loop);
    if (r < 0)
        fprintf(stderr, "scanout: %s\n", cluster_strerror(r));

    cluster_loop_free(loop);
    return r < 0;
}
