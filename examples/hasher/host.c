/*
 * Streams files to the role "hasher" and prints their digests. If the plugin dies, the call fails
 * as disconnected, and the same reference to the role reaches its next incarnation.
 *
 * Usage: hasher-host [--kill-plugin] FILE...
 */
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <cluster/cluster.h>

#include "hasher.h"

#define CHUNK_SIZE ((size_t)256 * 1024)
#define TIMEOUT_NS (30 * CLUSTER_SEC)
#define ATTEMPTS   3
#define PINGS      100000

/* The kernel reads straight into shared memory. Returns 1, or 0 at the end of the file. */
static int send_chunk(cluster_stream *stream, int fd) {
    void *chunk;

    int r = cluster_stream_loan(stream, CHUNK_SIZE, TIMEOUT_NS, &chunk);
    if (r < 0)
        return r;

    ssize_t size = read(fd, chunk, CHUNK_SIZE);
    if (size <= 0)
        return size < 0 ? -errno : 0;

    r = cluster_stream_send(stream, chunk, (size_t)size, TIMEOUT_NS);
    return r < 0 ? r : 1;
}

static int send_request(cluster_call *call, cluster_stream **ret) {
    uint8_t arguments[CLUSTER_POSTCARD_LENGTH_MAX];
    cluster_writer writer = cluster_writer_make(arguments, sizeof(arguments));
    size_t size;

    int r = cluster_call_open_stream(call, CLUSTER_STREAM_SEND, TIMEOUT_NS, ret);
    if (r < 0)
        return r;

    cluster_writer_u32(&writer, cluster_stream_id(*ret));
    r = cluster_writer_finish(&writer, &size);
    return r < 0 ? r : cluster_call_send(call, arguments, size, TIMEOUT_NS);
}

/* Stands in for a bug in the plugin. */
static int kill_plugin(cluster_peer *plugin) {
    pid_t pid = cluster_peer_pid(plugin);

    fprintf(stderr, "killing the plugin, process %d, in the middle of a file\n", (int)pid);
    return pid > 0 && kill(pid, SIGKILL) == 0 ? 0 : -ESRCH;
}

static int hash_once(cluster_peer *plugin, int fd, bool sabotage, uint8_t digest[DIGEST_SIZE]) {
    cluster_stream *stream = NULL;
    cluster_call *call = NULL;
    size_t size = 0;

    int r = cluster_call_new(plugin, METHOD_HASH, &call);
    if (r == 0)
        r = send_request(call, &stream);
    if (r == 0) {
        do
            r = send_chunk(stream, fd);
        while (r > 0 && !sabotage);
    }
    if (r >= 0)
        r = sabotage ? kill_plugin(plugin) : cluster_stream_close(stream);
    if (r == 0)
        r = cluster_call_wait(call, TIMEOUT_NS);
    if (r == 0) {
        const void *result = cluster_call_result(call, &size);

        if (size == DIGEST_SIZE)
            memcpy(digest, result, size);
        else
            r = -EBADMSG;
    }

    cluster_stream_free(stream);
    cluster_call_free(call);
    return r;
}

static void print_digest(const uint8_t digest[DIGEST_SIZE], const char *path) {
    for (size_t i = 0; i < DIGEST_SIZE; i++)
        printf("%02x", digest[i]);

    fputs("  ", stdout);
    for (const char *c = path; *c; c++)
        putchar((unsigned char)*c < ' ' ? '?' : *c);
    putchar('\n');
    fflush(stdout);
}

/* The library never repeats a call by itself. Hashing is safe to repeat, so we do. */
static int hash_file(cluster_peer *plugin, const char *path, bool sabotage) {
    uint8_t digest[DIGEST_SIZE] = {0};

    for (int attempt = 1;; attempt++) {
        int fd = open(path, O_RDONLY | O_CLOEXEC);
        int r = fd < 0 ? -errno : hash_once(plugin, fd, sabotage && attempt == 1, digest);

        if (fd >= 0)
            close(fd);
        if (r == 0) {
            print_digest(digest, path);
            return 0;
        }

        bool again = r == -ECONNRESET && attempt < ATTEMPTS;
        fprintf(stderr, "%s: %s%s\n", path, cluster_strerror(r), again ? "; starting over" : "");
        if (!again)
            return r;
    }
}

static uint64_t now_ns(void) {
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * CLUSTER_SEC + (uint64_t)now.tv_nsec;
}

static int compare(const void *a, const void *b) {
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

static int print_latency(cluster_peer *plugin) {
    static uint64_t times[PINGS];

    for (size_t i = 0; i < PINGS; i++) {
        uint64_t start = now_ns();

        int r = cluster_peer_call(plugin, METHOD_PING, NULL, 0, TIMEOUT_NS, NULL);
        if (r < 0)
            return r;
        times[i] = now_ns() - start;
    }

    qsort(times, PINGS, sizeof(times[0]), compare);
    fprintf(stderr, "call latency: %llu ns, the median of %d round trips\n",
            (unsigned long long)times[PINGS / 2], PINGS);
    return 0;
}

int main(int argc, char *argv[]) {
    bool sabotage = argc > 1 && strcmp(argv[1], "--kill-plugin") == 0;
    char **paths = argv + 1 + sabotage;
    int count = argc - 1 - sabotage;
    cluster_member *member = NULL;
    cluster_peer *plugin = NULL;
    cluster_loop *loop = NULL;
    bool all_hashed = true;

    int r = cluster_loop_new(&loop);
    if (r == 0)
        r = cluster_member_join(loop, NULL, &member);
    if (r == 0)
        r = cluster_member_peer(member, "hasher", &plugin);
    for (int i = 0; i < count && r == 0; i++)
        all_hashed &= hash_file(plugin, paths[i], sabotage && i == count / 2) == 0;
    if (r == 0)
        r = print_latency(plugin);
    if (r < 0)
        fprintf(stderr, "hasher-host: %s\n", cluster_strerror(r));

    cluster_peer_unref(plugin);
    cluster_member_free(member);
    cluster_loop_free(loop);
    return r < 0 || !all_hashed;
}
