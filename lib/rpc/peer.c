#include "rpc/peer.h"

#include <stdio.h>

#include "base/text.h"
#include "rpc/link.h"

static bool adopt(struct task *task) {
    cluster_peer *peer = container_of(task, cluster_peer, adoption);

    list_append(&peer->loop->peers, &peer->node);
    peer->loop->had_work = true;
    if (peer->loop->closing)
        cluster_peer_close(peer, NULL);
    return true;
}

int peer_new(cluster_loop *home, const char *name, cluster_peer **ret) {
    size_t size = strlen(name) + 1;

    cluster_peer *peer = calloc(1, sizeof(*peer) + size);
    if (!peer)
        return error_no_memory();

    memcpy(peer->name, name, size);
    list_init(&peer->node);
    peer->refs = 2; /* the caller's and the loop's */
    peer->status = -ENOTCONN;
    peer->adoption.run = adopt;

    cluster_loop *loop = home->place ? home->place(peer->name, home->place_userdata) : NULL;
    peer->loop = loop_ref(loop ?: home);
    if (peer->loop == home)
        adopt(&peer->adoption);
    else
        loop_post(peer->loop, &peer->adoption);

    *ret = peer;
    return 0;
}

cluster_peer *cluster_peer_ref(cluster_peer *peer) {
    if (peer)
        atomic_fetch_add(&peer->refs, 1);
    return peer;
}

void cluster_peer_unref(cluster_peer *peer) {
    if (!peer || atomic_fetch_sub(&peer->refs, 1) > 1)
        return;

    loop_unref(peer->loop);
    free(peer);
}

void peer_set_status(cluster_peer *peer, int error, const char *reason) {
    peer->status = error;
    text_copy_printable(peer->reason, sizeof(peer->reason), reason, strlen(reason));
}

/* peer_retire(), at once and for the peer's own thread. */
static void peer_retire_now(cluster_peer *peer, int error, const char *reason) {
    /* Its own thread may get hold of it before its loop has. */
    if (!peer->retired && list_empty(&peer->node))
        loop_run_tasks(peer->loop);
    if (peer->retired)
        return;

    peer->retired = true;
    if (peer->link)
        link_close(peer->link, error, reason);
    else if (peer->status == -ENOTCONN || error != -ESHUTDOWN)
        peer_set_status(peer, error, reason ?: "closed");

    list_remove(&peer->node);
    cluster_peer_unref(peer);
}

static bool retire(struct task *task) {
    cluster_peer *peer = container_of(task, cluster_peer, retirement);

    peer_retire_now(peer, peer->retire_error, peer->retire_reason[0] ? peer->retire_reason : NULL);
    cluster_peer_unref(peer);
    return true;
}

void peer_retire(cluster_peer *peer, int error, const char *reason) {
    if (atomic_exchange(&peer->retiring, true))
        return;

    peer->retire_error = error;
    snprintf(peer->retire_reason, sizeof(peer->retire_reason), "%s", reason ?: "");
    peer->retirement.run = retire;
    loop_post(cluster_peer_ref(peer)->loop, &peer->retirement);
}

void cluster_peer_close(cluster_peer *peer, const char *reason) {
    if (!peer)
        return;

    /* Nothing is left for another thread to post, which matters once the loop is freed. */
    peer->retiring = true;
    peer_retire_now(peer, -ESHUTDOWN, reason);
}

int peer_error(const cluster_peer *peer, int error) {
    return error_set(error, "disconnected from %s: %s", peer->name,
                     error == peer->status ? peer->reason : error_describe(error));
}

void peer_emit(cluster_peer *peer, cluster_peer_event event) {
    if (peer->loop->on_peer)
        peer->loop->on_peer(peer, event, peer->loop->on_peer_userdata);
}

bool peer_is_connected(cluster_peer *peer) {
    return peer->link && peer->link->phase != LINK_CONNECTING && link_check(peer->link) == 0;
}

static int step_toward_link(cluster_peer *peer, struct wait *wait) {
    struct link *link = peer->link;
    bool last = peer->retired || (link && link->only);

    if (loop_forked(peer->loop))
        return loop_check(peer->loop);

    /* Given time, let a failed link end first: its last messages may say why it failed. */
    if (last && (!link || (link->error && (wait->timeout_ns == 0 || peer->loop->closing))))
        return peer_error(peer, peer->status);

    int r = loop_step(peer->loop, wait);
    return r == -ETIMEDOUT ? error_set(r, "timed out waiting for %s to connect", peer->name) : r;
}

int peer_step(cluster_peer *peer, struct wait *wait) {
    if (peer->status != -EKEYREVOKED)
        return step_toward_link(peer, wait);

    /* A revoke holds until an operator lifts it. Look for that, but don't wait for it. */
    if (wait->timeout_ns > 0)
        cluster_loop_dispatch(peer->loop);
    return peer_is_connected(peer) ? 0 : peer_error(peer, peer->status);
}

int cluster_peer_wait(cluster_peer *peer, uint64_t timeout_ns) {
    struct wait wait = {.timeout_ns = timeout_ns};
    int r = 0;

    require_argument(peer);

    while (r == 0 && !peer_is_connected(peer))
        r = step_toward_link(peer, &wait);
    return r;
}

const char *cluster_peer_name(const cluster_peer *peer) {
    return peer->name;
}

cluster_loop *cluster_peer_loop(const cluster_peer *peer) {
    return peer->loop;
}

pid_t cluster_peer_pid(const cluster_peer *peer) {
    return peer->link ? peer->link->life.process.pid : 0;
}

int cluster_peer_status(const cluster_peer *peer) {
    require_argument(peer);

    if (peer->status == -ENOTCONN)
        return error_set(-ENOTCONN, "%s has not connected yet", peer->name);
    return peer->status < 0 ? peer_error(peer, peer->status) : 0;
}

const char *cluster_peer_reason(const cluster_peer *peer) {
    return peer->reason;
}

size_t cluster_peer_max_payload(const cluster_peer *peer) {
    if (peer->status < 0 || !peer->link || peer->link->port.payload_max < FRAMING_MAX)
        return 0;
    return peer->link->port.payload_max - FRAMING_MAX;
}

void cluster_peer_set_userdata(cluster_peer *peer, void *userdata) {
    peer->userdata = userdata;
}

void *cluster_peer_userdata(const cluster_peer *peer) {
    return peer->userdata;
}
