/* libcluster as users get it: the shared library, default options, a channel from clusterd. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <cluster/cluster.h>

#include "bench.h"

#define METHOD_ECHO 1
#define TIMEOUT_NS  (30 * CLUSTER_SEC)

static cluster_loop *loop;
static cluster_member *member;
static cluster_peer *server;

static bool succeeded(int r) {
    return r >= 0 || complain("%s", cluster_strerror(r));
}

static int echo(cluster_request *request, void *userdata) {
    size_t size;
    const void *arguments = cluster_request_arguments(request, &size);

    return cluster_request_reply(request, arguments, size);
}

int libcluster_serve(int cpu) {
    move_to_core(cpu);

    bool ok = succeeded(cluster_loop_new(&loop)) &&
              succeeded(cluster_loop_add_method(loop, METHOD_ECHO, echo, NULL)) &&
              succeeded(cluster_loop_attach(loop, 0, NULL)) && succeeded(cluster_loop_run(loop));
    cluster_loop_free(loop);
    return !ok;
}

static bool open_cluster(void) {
    cluster_member_options options = {
        .size = sizeof(options), .cluster = "bench", .role = "client"};
    char manifest[512];

    /* Through /proc, our own path needs no quoting. */
    snprintf(manifest, sizeof(manifest),
             "version: 1\n"
             "name: bench\n"
             "members:\n"
             "  client: {principal: {uid: %u}}\n"
             "  server: {exec: [/proc/%d/exe, --serve=%d]}\n"
             "channels: [{host: client, guest: server}]\n",
             (unsigned)geteuid(), (int)getpid(), server_core());

    return daemon_start() && daemon_create_cluster(manifest) &&
           succeeded(cluster_loop_new(&loop)) &&
           succeeded(cluster_member_join(loop, &options, &member)) &&
           succeeded(cluster_member_peer(member, "server", &server));
}

static void close_cluster(void) {
    cluster_peer_unref(server);
    cluster_member_free(member);
    cluster_loop_free(loop);
    daemon_stop();
}

static bool exchange(const struct small_message *request, struct small_message *reply) {
    cluster_call *call;
    size_t size;

    if (!succeeded(
            cluster_peer_call(server, METHOD_ECHO, request, sizeof(*request), TIMEOUT_NS, &call)))
        return false;

    const void *result = cluster_call_result(call, &size);
    if (size == sizeof(*reply))
        memcpy(reply, result, sizeof(*reply));
    cluster_call_free(call);
    return size == sizeof(*reply) || complain("libcluster answered with %zu bytes", size);
}

const struct contender rtt_small_libcluster = {
    .case_name = "rtt-small",
    .impl = "libcluster",
    .samples_per_round = 20000,
    .open = open_cluster,
    .close = close_cluster,
    .exchange = exchange,
};
