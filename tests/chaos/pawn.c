/*
 * The victim of the library's crash points. If it lives, it leaves its word on the tripwire.
 *
 *   pawn guest [TICKET]   serves the script, in a hub or a cluster
 *   pawn spawn PROGRAM    plays it with a guest that it spawns
 *   pawn host PATH        plays it with a guest that walks in
 *   pawn member ROLE      plays it with that role of its cluster
 */
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "chaos/rigging.h"
#include "chaos/script.h"

#define DESCRIPTORS_SEEN 64

static cluster_loop *loop;
static cluster_hub *hub;
static cluster_member *member;
static cluster_peer *peer;

static void on_peer(cluster_peer *arrival, cluster_peer_event event, void *userdata) {
    if (event == CLUSTER_PEER_CONNECTED && !peer)
        peer = cluster_peer_ref(arrival);
}

static int await_walk_in(const char *path) {
    int r = cluster_hub_new(loop, SCRIPT_HUB_OPTIONS(path), &hub);

    cluster_loop_on_peer(loop, on_peer, NULL);
    while (r >= 0 && !peer)
        r = cluster_loop_wait(loop, SCRIPT_TIMEOUT_NS);
    return r;
}

static int find_peer(const char *part, char *argument) {
    if (strcmp(part, "host") == 0)
        return await_walk_in(argument);
    if (strcmp(part, "member") == 0)
        return cluster_member_join(loop, NULL, &member)
                   ?: cluster_member_peer(member, argument, &peer);
    return cluster_hub_new(loop, SCRIPT_HUB_OPTIONS(NULL), &hub)
               ?: cluster_hub_spawn(hub, (char *[]){argument, "guest", NULL}, NULL, &peer);
}

static int act(int argc, char *argv[]) {
    int r = cluster_loop_new(&loop);
    if (r < 0)
        return r;
    if (strcmp(argv[1], "guest") == 0)
        return script_serve(loop) ?: cluster_loop_attach(loop, argc, argv) ?: cluster_loop_run(loop);
    return find_peer(argv[1], argv[2]) ?: script_play(peer);
}

/* The library's are all close-on-exec, and so can be told from those that we inherited. */
static int count_descriptors(void) {
    int count = 0;

    for (int fd = 0; fd < DESCRIPTORS_SEEN; fd++)
        count += fcntl(fd, F_GETFD) == FD_CLOEXEC;
    return count;
}

/* The tripwire is the one that stays. */
static int count_shared_mappings(void) {
    FILE *maps = fopen("/proc/self/maps", "re");
    char line[1024];
    int count = -1;

    while (maps && fgets(line, sizeof(line), maps))
        count += strstr(line, "-s ") != NULL;
    if (maps)
        fclose(maps);
    return count;
}

static void leave_word(struct tripwire *wire, long n_blocks) {
    tripwire_leave_armed(wire, TRIPWIRE_IDLE);

    int n_descriptors = count_descriptors(), n_mappings = count_shared_mappings();
    if (n_blocks != 0 || n_descriptors != 0 || n_mappings != 0)
        snprintf(wire->leak, sizeof(wire->leak), "%ld blocks, %d descriptors and %d mappings",
                 n_blocks, n_descriptors, n_mappings);
    wire->finished = true;
}

int main(int argc, char *argv[]) {
    struct tripwire *wire = rigging_wire();
    long n_blocks = rigging_count_blocks();

    int r = act(argc, argv);
    if (wire && r < 0) {
        wire->error = r;
        snprintf(wire->text, sizeof(wire->text), "%s", cluster_strerror(r));
    }

    cluster_loop_free(loop);
    cluster_peer_unref(peer);
    cluster_member_free(member);
    cluster_hub_free(hub);
    if (wire)
        leave_word(wire, rigging_count_blocks() - n_blocks);
    return r < 0;
}
