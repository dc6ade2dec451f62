/* A hub's life, and which guest has which entry. */
#include "hub/hub.h"

#include <stdio.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/options.h"
#include "segment/entry.h"

#define GUESTS_DEFAULT 16
#define MODE_DEFAULT   0600

/* A loop's timers are not exact enough for less. */
#define HEARTBEAT_MIN_NS (10 * CLUSTER_MSEC)

struct guest {
    cluster_hub *hub;
    cluster_peer *peer;
    unsigned index;
    struct list node;
    struct task departure;
};

static void hub_unref(cluster_hub *hub) {
    if (atomic_fetch_sub(&hub->refs, 1) > 1)
        return;

    loop_unref(hub->loop);
    pthread_mutex_destroy(&hub->lock);
    free(hub->path);
    free(hub->door_path);
    free(hub);
}

/* A forked child has one thread, and its copy of the lock may be stuck. */
static void lock(cluster_hub *hub) {
    if (!loop_forked(hub->loop))
        pthread_mutex_lock(&hub->lock);
}

static void unlock(cluster_hub *hub) {
    if (!loop_forked(hub->loop))
        pthread_mutex_unlock(&hub->lock);
}

static void recover_locked(cluster_hub *hub, unsigned index) {
    if (!hub->shared || loop_forked(hub->loop))
        return;

    hub->epochs[index] = entry_epoch(hub->shared, index);
    hub->taken[index] = false;
    entry_recover(hub->shared, index);
}

static int reserve_shared(cluster_hub *hub, struct seat *ret) {
    unsigned count = hub->geometry.config.max_guests;
    unsigned index = 0;
    uint32_t epoch;

    lock(hub);
    while (index < count && (hub->taken[index] || !entry_reserve(hub->shared, index, &epoch)))
        index++;
    if (index < count) {
        hub->taken[index] = true;
        *ret = (struct seat){segment_ref(hub->shared), index, epoch};
    }
    unlock(hub);
    return index < count ? 0 : entry_error_full(hub->shared);
}

int hub_reserve(cluster_hub *hub, const char *name, struct seat *ret) {
    char label[64];
    struct seat seat = {0};

    if (hub->shared)
        return reserve_shared(hub, ret);

    snprintf(label, sizeof(label), "libcluster:%s", name);
    int r = segment_create_sealed(label, &hub->geometry, false, &seat.segment);
    if (r < 0)
        return r;

    entry_reserve(seat.segment, 0, &seat.epoch);
    *ret = seat;
    return 0;
}

int hub_take_occupied(cluster_hub *hub, unsigned index, struct seat *ret) {
    int r = 0;

    lock(hub);
    enum entry_state state = entry_state(hub->shared, index);
    if (hub->taken[index]) {
        r = -EBUSY;
    } else if (state == ENTRY_ATTACHED || state == ENTRY_GOODBYE) {
        hub->taken[index] = true;
        *ret = (struct seat){segment_ref(hub->shared), index, hub->epochs[index]};
        r = 1;
    } else if (state != ENTRY_EMPTY) {
        recover_locked(hub, index);
    }
    unlock(hub);
    return r;
}

void hub_unreserve(cluster_hub *hub, struct seat *seat) {
    if (!seat->segment)
        return;

    lock(hub);
    recover_locked(hub, seat->index);
    unlock(hub);
    segment_unref(TAKE(seat->segment));
}

static bool on_departure(struct task *task) {
    struct guest *guest = container_of(task, struct guest, departure);

    walkin_scan_soon(guest->hub);
    hub_unref(guest->hub);
    free(guest);
    return true;
}

/* On the thread of the guest's loop. */
static void on_released(void *userdata) {
    struct guest *guest = userdata;
    cluster_hub *hub = guest->hub;

    lock(hub);
    list_remove(&guest->node);
    recover_locked(hub, guest->index);
    unlock(hub);

    cluster_peer_unref(guest->peer);
    loop_post(hub->loop, &guest->departure);
}

int hub_admit(cluster_hub *hub, const char *name, struct seat *seat, struct process_handles process,
              cluster_peer **ret) {
    cluster_peer *peer = NULL;

    struct guest *guest = malloc(sizeof(*guest));
    int r = guest ? peer_new(hub->loop, name, &peer) : error_no_memory();
    if (r < 0) {
        free(guest);
        process_handles_close(&process);
        hub_unreserve(hub, seat);
        return r;
    }

    *guest =
        (struct guest){hub, cluster_peer_ref(peer), seat->index, .departure.run = on_departure};
    atomic_fetch_add(&hub->refs, 1);
    lock(hub);
    list_append(&hub->guests, &guest->node);
    unlock(hub);

    struct link_setup setup = {.segment = TAKE(seat->segment),
                               .index = seat->index,
                               .side = SIDE_HOST,
                               .epoch = seat->epoch,
                               .process = process,
                               .only = true,
                               .released = on_released,
                               .userdata = guest};
    r = link_open(peer, &setup, hub->loop);
    if (r < 0) {
        peer_retire(peer, -ESHUTDOWN, NULL);
        on_released(guest);
    }

    if (r == 0 && ret)
        *ret = peer;
    else
        cluster_peer_unref(peer);
    return r;
}

/* Takes the next guest off the list, and returns a reference to its peer. */
static cluster_peer *take_guest(cluster_hub *hub) {
    cluster_peer *peer = NULL;

    lock(hub);
    struct guest *guest = list_first(&hub->guests, struct guest, node);
    if (guest) {
        list_remove(&guest->node);
        peer = cluster_peer_ref(guest->peer);
    }
    unlock(hub);
    return peer;
}

/* Entries are not recovered from here on, so that slow guests can still read what we sent. */
static void close_hub(struct tenant *tenant) {
    cluster_hub *hub = container_of(tenant, cluster_hub, tenant);
    cluster_peer *peer;

    lock(hub);
    CLEANUP(segment_unrefp) struct segment *shared = TAKE(hub->shared);
    unlock(hub);

    /* The goodbye comes first: one who finds no door walks in, and would not see us die. */
    bool is_ours = shared && !loop_forked(hub->loop);
    if (is_ours)
        segment_say_goodbye(shared);
    hub->closed = true;
    walkin_close(hub);
    if (is_ours)
        unlink(hub->path);

    while ((peer = take_guest(hub))) {
        if (peer->loop == hub->loop)
            cluster_peer_close(peer, NULL);
        else
            peer_retire(peer, -ESHUTDOWN, NULL);
        cluster_peer_unref(peer);
    }
}

void cluster_hub_free(cluster_hub *hub) {
    if (!hub)
        return;

    if (!hub->closed) {
        tenant_remove(&hub->tenant);
        close_hub(&hub->tenant);
    }
    hub_unref(hub);
}

DEFINE_CLEANUP(cluster_hub *, cluster_hub_free);

static int plan(const cluster_hub_options *options, struct geometry *ret) {
    if (!options->path && (options->mode || options->max_guests))
        return error_set(-EINVAL, "mode and max_guests are for a shared file; set path too");
    if (options->mode & ~0777U)
        return error_set(-EINVAL, "mode is %#o, but may only hold permissions", options->mode);
    if (options->heartbeat_ns > 0 && options->heartbeat_ns < HEARTBEAT_MIN_NS)
        return error_set(-EINVAL, "heartbeat_ns must be 10 ms or more, or 0 for no heartbeats");

    struct segment_config config = {
        .heartbeat_ns = options->heartbeat_ns,
        .max_guests = options->max_guests ?: (options->path ? GUESTS_DEFAULT : 1),
        .max_payload = options->max_payload,
        .stream_credit = options->stream_credit,
        .max_streams = options->max_streams,
        .ring_size = options->ring_size,
        .slot_size = options->slot_size,
        .slots = options->slots,
    };
    return geometry_plan(&config, ret);
}

/* The door opens first, so that whoever finds the magic also finds the door. */
static int open_shared(cluster_hub *hub, const char *path, mode_t mode) {
    /* Guests and our own unlink() may come after a change of folder. */
    CLEANUP(freep) char *folder = path[0] == '/' ? NULL : get_current_dir_name();
    if (path[0] != '/' && !folder)
        return error_errno("cannot find the folder that %s lies in", path);
    if (asprintf(&hub->path, "%s%s%s", folder ?: "", folder ? "/" : "", path) < 0) {
        hub->path = NULL;
        return error_no_memory();
    }

    CLEANUP(fd_close) int fd = hub_file_create(hub->path, mode);
    if (fd < 0)
        return fd;

    int r = walkin_open(hub, mode);
    if (r == 0)
        r = segment_create_shared(fd_take(&fd), &hub->geometry, &hub->shared);
    if (r < 0) {
        walkin_close(hub);
        unlink(hub->path);
        return r;
    }

    walkin_scan_soon(hub);
    return 0;
}

int cluster_hub_new(cluster_loop *loop, const cluster_hub_options *options, cluster_hub **ret) {
    cluster_hub_options chosen;
    struct geometry geometry;

    require_argument(loop && ret);

    int r = loop_check(loop) ?: options_copy(&chosen, sizeof(chosen), options);
    if (r == 0)
        r = plan(&chosen, &geometry);
    if (r != 0)
        return r;

    CLEANUP(cluster_hub_freep) cluster_hub *hub = malloc(sizeof(*hub));
    if (!hub)
        return error_no_memory();

    *hub = (cluster_hub){
        .loop = loop_ref(loop), .geometry = geometry, .refs = 1, .lock = PTHREAD_MUTEX_INITIALIZER};
    list_init(&hub->guests);
    walkin_init(hub);
    tenant_add(loop, &hub->tenant, close_hub);

    r = chosen.path ? open_shared(hub, chosen.path, chosen.mode ?: MODE_DEFAULT) : 0;
    if (r < 0)
        return r;

    *ret = TAKE(hub);
    return 0;
}
