/*
 * The file is a heading and then a record for each route and each seat, in the manifest's order and
 * the machine's byte order. Records are written in place, which keeps a member's restart quick.
 */
#include "registry/tallies.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/fd.h"

#define TALLIES_FORMAT "libcluster traffic 1\n"
#define TALLIES_SUFFIX ".traffic"

struct heading {
    char format[24];
    uint64_t generation;
    uint8_t layout[crypto_generichash_BYTES]; /* a digest of what the records stand for */
};

#define RECORD_SIZE (DIRECTION_COUNT * sizeof(struct flow))

static void absorb_role(crypto_generichash_state *state, const struct role *role) {
    const struct manifest_member *spec = role->spec;

    crypto_generichash_update(state, (const uint8_t *)spec->role, strlen(spec->role) + 1);
    crypto_generichash_update(state, (const uint8_t *)&spec->instances, sizeof(spec->instances));
}

/* The manifest's own digest would not do, since one that is reformatted keeps its generation. */
static struct heading heading_of(const struct cluster *cluster) {
    struct heading heading = {TALLIES_FORMAT, cluster->generation};
    crypto_generichash_state state;

    crypto_generichash_init(&state, NULL, 0, sizeof(heading.layout));
    for (size_t i = 0; i < cluster->manifest->n_channels; i++)
        for (int side = 0; side < SIDE_COUNT; side++)
            absorb_role(&state, cluster->routes[i]->roles[side]);
    cluster_for_each_role (role, cluster)
        absorb_role(&state, role);
    crypto_generichash_final(&state, heading.layout, sizeof(heading.layout));
    return heading;
}

static int open_file(const struct cluster *cluster, int flags) {
    char name[CONTROL_NAME_SIZE + sizeof(TALLIES_SUFFIX)];

    snprintf(name, sizeof(name), "%s" TALLIES_SUFFIX, cluster->name);
    return openat(cluster->registry->runtime->history, name, flags | O_CLOEXEC, 0600);
}

static bool belongs_to(int fd, const struct cluster *cluster) {
    struct heading expected = heading_of(cluster);
    struct heading found;

    return pread(fd, &found, sizeof(found), 0) == sizeof(found) &&
           memcmp(&found, &expected, sizeof(found)) == 0;
}

static off_t record_offset(size_t index) {
    return (off_t)(sizeof(struct heading) + index * RECORD_SIZE);
}

static void read_record(int fd, size_t index, struct tally *tally) {
    struct flow flows[DIRECTION_COUNT];

    if (pread(fd, flows, sizeof(flows), record_offset(index)) != sizeof(flows))
        return;
    for (int way = 0; way < DIRECTION_COUNT; way++)
        if (flows[way].calls <= INT64_MAX && flows[way].bytes <= INT64_MAX)
            tally->total[way] = tally->ended[way] = flows[way];
}

void tallies_restore(struct cluster *cluster) {
    size_t index = 0;

    if (cluster->tallies_restored)
        return;
    cluster->tallies_restored = true;

    CLEANUP(fd_close) int fd = open_file(cluster, O_RDONLY);
    if (fd < 0 || !belongs_to(fd, cluster))
        return;

    for (; index < cluster->manifest->n_channels; index++)
        read_record(fd, index, &cluster->routes[index]->tally);
    cluster_for_each_role (role, cluster)
        role_for_each_seat (seat, role)
            read_record(fd, index++, &seat->tally);
}

static size_t index_of(const struct seat *seat) {
    const struct cluster *cluster = seat->role->cluster;
    size_t index = cluster->manifest->n_channels + seat->index;

    for (size_t i = 0; i < seat->role->index; i++)
        index += cluster->roles[i]->spec->instances;
    return index;
}

static bool write_record(int fd, size_t index, const struct tally *tally) {
    return pwrite(fd, tally->ended, RECORD_SIZE, record_offset(index)) == RECORD_SIZE;
}

static bool start_over(int fd, const struct cluster *cluster) {
    struct heading heading = heading_of(cluster);

    return ftruncate(fd, 0) == 0 && pwrite(fd, &heading, sizeof(heading), 0) == sizeof(heading);
}

void tallies_save(const struct channel *channel) {
    const struct cluster *cluster = channel->cluster;

    /* The file is the next generation's by now. */
    if (list_empty(&cluster->node))
        return;

    CLEANUP(fd_close) int fd = open_file(cluster, O_RDWR | O_CREAT);
    bool good = fd >= 0 && (belongs_to(fd, cluster) || start_over(fd, cluster));

    if (good && channel->route && !route_is_former(channel->route))
        good = write_record(fd, channel->route->index, &channel->route->tally);
    for (int side = 0; good && side < SIDE_COUNT; side++) {
        const struct seat *seat = channel->ends[side].member->seat;

        good = !seat || seat_is_former(seat) || write_record(fd, index_of(seat), &seat->tally);
    }
}

void tallies_save_all(const struct cluster *cluster) {
    size_t index = 0;

    CLEANUP(fd_close) int fd = open_file(cluster, O_RDWR);
    if (fd < 0 || !start_over(fd, cluster))
        return;

    cluster_for_each_route (route, cluster)
        write_record(fd, index++, &route->tally);
    cluster_for_each_role (role, cluster)
        role_for_each_seat (seat, role)
            write_record(fd, index++, &seat->tally);
}
