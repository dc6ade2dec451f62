/* A whole plugin. It runs from a spawn ticket, from --hub-path=PATH, or in a cluster. */
#include <stdio.h>

#include <cluster/cluster.h>

static int echo(cluster_request *request, void *userdata) {
    size_t size;
    const void *arguments = cluster_request_arguments(request, &size);

    return cluster_request_reply(request, arguments, size);
}

int main(int argc, char *argv[]) {
    cluster_loop *loop = NULL;

    int r = cluster_loop_new(&loop);
    if (r == 0)
        r = cluster_loop_add_method(loop, 1, echo, NULL);
    if (r == 0)
        r = cluster_loop_attach(loop, argc, argv);
    if (r == 0)
        r = cluster_loop_run(loop);
    if (r < 0)
        fprintf(stderr, "echo-plugin: %s\n", cluster_strerror(r));

    cluster_loop_free(loop);
    return r < 0;
}
