/* How clusterd's costs grow with a cluster: one host, and a guest in each of the other roles. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/macros.h"
#include "daemon.h"
#include "supervision/supervision.h"

static bool sign_cluster(size_t members) {
    CLEANUP(freep) char *text = NULL;
    size_t size;

    FILE *manifest = open_memstream(&text, &size);
    if (!manifest)
        return complain("out of memory");

    /* No member is to be killed for being last in the queue for two cores. */
    fputs("quiesce_timeout: 10s\nmembers:\n", manifest);
    for (size_t i = 0; i < members; i++)
        fprintf(manifest, "  m%zu: {exec: [./member]}\n", i);
    fputs("channels:\n", manifest);
    for (size_t i = 1; i < members; i++)
        fprintf(manifest, "  - {host: m0, guest: m%zu}\n", i);
    return fclose(manifest) == 0 && daemon_sign("%s", text);
}

static bool open_daemon(const struct bench_case *c) {
    return daemon_start() && (c->size == 0 || sign_cluster(c->size));
}

static bool activate(void) {
    return clusterctl("create", "--wait", BENCH_MANIFEST);
}

static bool revoke_cluster(void) {
    return clusterctl("revoke", BENCH_CLUSTER);
}

/* Returns once every process is gone, so that none runs into another contender's turn. */
static bool drain(void) {
    char path[64];

    snprintf(path, sizeof(path), "/proc/%1$d/task/%1$d/children", (int)daemon_pid());
    for (int first = 0; first != EOF; usleep(1000)) {
        FILE *children = fopen(path, "re");
        if (!children)
            return complain("cannot read %s: %m", path);

        first = fgetc(children);
        fclose(children);
    }
    return true;
}

static bool timed(bool (*step)(void)) {
    uint64_t start = clock_now_ns();
    bool ok = step();

    record((double)(clock_now_ns() - start));
    return ok;
}

/* The last members are still mapping their channels when the cluster turns active. */
static bool settle(const struct bench_case *c) {
    return usleep(c->size * 1000) == 0;
}

static bool time_activation(const struct bench_case *c) {
    return timed(activate) && revoke_cluster() && drain();
}

static bool time_revoke(const struct bench_case *c) {
    return activate() && settle(c) && timed(revoke_cluster) && drain();
}

static bool weigh(const struct bench_case *c) {
    size_t resident;

    if (c->size > 0 && !(activate() && settle(c)))
        return false;
    if (!resident_bytes(daemon_pid(), &resident))
        return false;

    record((double)resident);
    return c->size == 0 || (revoke_cluster() && drain());
}

const struct contender scale_activation = {"libcluster", NULL, open_daemon, time_activation,
                                           daemon_stop};
const struct contender scale_revoke = {"libcluster", NULL, open_daemon, time_revoke, daemon_stop};
const struct contender scale_memory = {"libcluster", NULL, open_daemon, weigh, daemon_stop};
