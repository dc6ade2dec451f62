/* A whole host. It starts the plugin that its arguments name, and calls it once. */
#include <stdio.h>

#include <cluster/cluster.h>

int main(int argc, char *argv[]) {
    cluster_loop *loop = NULL;
    cluster_hub *hub = NULL;
    cluster_peer *plugin = NULL;
    cluster_call *call = NULL;

    int r = cluster_loop_new(&loop);
    if (r == 0)
        r = cluster_hub_new(loop, NULL, &hub);
    if (r == 0)
        r = cluster_hub_spawn(hub, argv + 1, NULL, &plugin);
    if (r == 0)
        r = cluster_peer_call(plugin, 1, "hello", 6, 10 * CLUSTER_SEC, &call);
    if (r == 0) {
        size_t size;
        const char *reply = cluster_call_result(call, &size);

        printf("%.*s\n", (int)size, reply);
    } else {
        fprintf(stderr, "%s\n", cluster_strerror(r));
    }

    cluster_call_free(call);
    cluster_peer_unref(plugin);
    cluster_hub_free(hub);
    cluster_loop_free(loop);
    return r < 0;
}
