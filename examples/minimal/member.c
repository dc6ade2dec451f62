/* A whole host in a cluster. It calls each process that clusterd starts as its plugin. */
#include <stdio.h>

#include <cluster/cluster.h>

static void on_peer(cluster_peer *peer, cluster_peer_event event, void *userdata) {
    if (event == CLUSTER_PEER_CONNECTED) {
        int r = cluster_peer_call(peer, 1, "hello", 6, 10 * CLUSTER_SEC, NULL);

        fprintf(stderr, "%s\n", r < 0 ? cluster_strerror(r) : "the plugin answered");
    } else if (event == CLUSTER_PEER_DISCONNECTED) {
        fprintf(stderr, "the plugin is gone: %s\n", cluster_peer_reason(peer));
    }
}

int main(void) {
    cluster_loop *loop = NULL;
    cluster_member *member = NULL;

    int r = cluster_loop_new(&loop);
    if (r == 0) {
        cluster_loop_on_peer(loop, on_peer, NULL);
        r = cluster_member_join(loop, NULL, &member);
    }
    if (r == 0)
        r = cluster_loop_run(loop);
    if (r < 0)
        fprintf(stderr, "%s\n", cluster_strerror(r));

    cluster_member_free(member);
    cluster_loop_free(loop);
    return r < 0;
}
