#include "hub_fixture.h"

#include <pthread.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

static void on_peer(cluster_peer *peer, cluster_peer_event event, void *userdata) {
    struct host *host = userdata;

    host->connected += event == CLUSTER_PEER_CONNECTED;
    host->disconnected += event == CLUSTER_PEER_DISCONNECTED;
    host->writable += event == CLUSTER_PEER_WRITABLE;
    if (event == CLUSTER_PEER_CONNECTED) {
        cluster_peer_unref(host->latest);
        host->latest = cluster_peer_ref(peer);
    }
}

static int fill(cluster_request *request, void *userdata) {
    uint32_t size;

    memcpy(&size, cluster_request_arguments(request, NULL), sizeof(size));
    CLEANUP(freep) uint8_t *bytes = malloc(size);
    guest_fill(bytes, size, size);
    return cluster_request_reply(request, bytes, size);
}

void host_stop(struct host *host) {
    cluster_hub_free(TAKE(host->hub));
    cluster_loop_free(TAKE(host->loop));
    cluster_peer_unref(TAKE(host->latest));
}

static void stop(void *host) {
    host_stop(host);
}

struct host *host_start(const cluster_hub_options *options) {
    struct host *host = test_alloc(sizeof(*host));

    test_defer(stop, host);
    assert_ok(cluster_loop_new(&host->loop));
    assert_ok(cluster_loop_add_method(host->loop, GUEST_FILL, fill, NULL));
    cluster_loop_on_peer(host->loop, on_peer, host);
    assert_ok(cluster_hub_new(host->loop, options, &host->hub));
    return host;
}

static void unref_peer(void *peer) {
    cluster_peer_unref(peer);
}

cluster_peer *host_spawn(struct host *host, const cluster_spawn_options *options) {
    cluster_spawn_options chosen = options ? *options : *SPAWN_OPTIONS();
    cluster_peer *peer;

    /* On a loaded machine, the default could cut a guest short while it checks for leaks. */
    if (!(chosen.flags & CLUSTER_SPAWN_OUTLIVE_HOST))
        chosen.stop_timeout_ns = chosen.stop_timeout_ns ?: TEST_TIMEOUT_NS;
    assert_ok(cluster_hub_spawn(host->hub, ARGV(test_program("test-guest"), test_path("output")),
                                &chosen, &peer));
    test_defer(unref_peer, peer);
    return peer;
}

cluster_peer *guest_start(const cluster_hub_options *options) {
    cluster_peer *peer = host_spawn(host_start(options), NULL);

    assert_ok(cluster_peer_wait(peer, TEST_TIMEOUT_NS));
    return peer;
}

static void *run_loop(void *loop) {
    cluster_loop_run(loop);
    return NULL;
}

static void free_loop(void *loop) {
    cluster_loop_free(loop);
}

cluster_peer *guest_walk_in(struct host *host) {
    cluster_loop *loop;
    cluster_peer *peer;
    pthread_t porter;

    assert_ok(cluster_loop_new(&loop));
    test_defer(free_loop, loop);
    assert_int_equal(pthread_create(&porter, NULL, run_loop, host->loop), 0);
    int r = cluster_hub_connect(loop, test_path("hub"), TEST_TIMEOUT_NS, &peer);
    cluster_loop_quit(host->loop);
    pthread_join(porter, NULL);

    assert_ok(r);
    test_defer(unref_peer, peer);
    return peer;
}

char *guest_output(void) {
    return test_exists(test_path("output")) ? test_read_file(test_path("output"), NULL) : "";
}

static void free_call(void *call) {
    cluster_call_free(call);
}

cluster_call *call_new(cluster_peer *peer, uint64_t method) {
    cluster_call *call;

    assert_ok(cluster_call_new(peer, method, &call));
    test_defer(free_call, call);
    return call;
}

cluster_call *call_start(cluster_peer *peer, uint64_t method, const void *data, size_t size) {
    cluster_call *call = call_new(peer, method);

    assert_ok(cluster_call_send(call, data, size, TEST_TIMEOUT_NS));
    return call;
}

int call_simply(cluster_peer *peer, uint64_t method, const void *data, size_t size) {
    return cluster_peer_call(peer, method, data, size, TEST_TIMEOUT_NS, NULL);
}

uint8_t *pattern_new(size_t size, uint64_t seed) {
    uint8_t *bytes = test_alloc(size + 1);

    guest_fill(bytes, size, seed);
    return bytes;
}

void assert_result(const cluster_call *call, const void *expected, size_t size) {
    size_t actual_size;
    const void *actual = cluster_call_result(call, &actual_size);

    assert_int_equal(actual_size, size);
    assert_true(memcmp(actual, expected, size) == 0);
}

void assert_echoes(cluster_peer *peer, size_t size) {
    static uint64_t seed;
    CLEANUP(freep) uint8_t *bytes = malloc(size + 1);
    cluster_call *call;

    guest_fill(bytes, size, seed++);
    assert_ok(cluster_peer_call(peer, GUEST_ECHO, bytes, size, TEST_TIMEOUT_NS, &call));
    assert_result(call, bytes, size);
    cluster_call_free(call);
}

/* mincore() counts the file's pages, whichever process touched them. */
size_t segments_resident(void) {
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    char *maps = test_read_file("/proc/self/maps", NULL);
    size_t total = 0;

    for (char *line; (line = strsep(&maps, "\n"));) {
        char *start;
        char *end;

        if (!strstr(line, "memfd:libcluster") ||
            sscanf(line, "%p-%p", (void **)&start, (void **)&end) != 2)
            continue;

        size_t pages = (size_t)(end - start) / page;
        CLEANUP(freep) unsigned char *resident = malloc(pages);
        assert_syscall(mincore(start, pages * page, resident));
        for (size_t i = 0; i < pages; i++)
            total += (resident[i] & 1) * page;
    }
    return total;
}
