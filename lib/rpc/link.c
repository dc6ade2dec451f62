/* A link's life: how it starts, fails and ends. */
#include "rpc/link.h"

#include <stdio.h>

#include <cluster/postcard.h>

#include "base/fd.h"
#include "base/text.h"
#include "rpc/call.h"
#include "rpc/request.h"
#include "rpc/send.h"
#include "rpc/stream.h"

/* A Goodbye's reason starts with a rule's id. These two are the ones that nobody broke. */
static const char *const goodbye_rules[] = {
    [SIDE_GUEST] = "shm.goodbye.guest: ",
    [SIDE_HOST] = "shm.goodbye.host: ",
};

static const char *const rule_families[] = {"shm.", "call.", "channeling.", "flow.", "message."};

static const _Atomic uint64_t always_open;

static void fail(struct link *link, int error, const char *reason, bool drain) {
    link->error = error;
    link->draining = drain;
    peer_set_status(link->peer, error, reason);
    link_notice(link);
}

/* Best effort: with no slot to spare, the reason is cut to what fits inline. */
static void send_goodbye(struct link *link, const char *rule, const char *reason) {
    char whole[REASON_MAX];
    char text[REASON_MAX];
    uint8_t encoded[REASON_MAX + CLUSTER_POSTCARD_LENGTH_MAX];
    size_t limits[] = {min_u64(sizeof(text), link->port.payload_max), WIRE_INLINE_MAX};

    snprintf(whole, sizeof(whole), "%s%s", rule, reason);
    for (size_t i = 0; i < ARRAY_SIZE(limits); i++) {
        cluster_writer writer = cluster_writer_make(encoded, sizeof(encoded));
        struct message message = {.type = MESSAGE_GOODBYE, .data = encoded};

        text_copy_printable(text, max_u64(limits[i], 2) - 1, whole, strlen(whole));
        cluster_writer_string(&writer, text);
        if (cluster_writer_finish(&writer, &message.size) == 0 &&
            link_send_last(link, &message) == 0)
            return;
    }
}

/* Tells the other side, and fails. `reason` may be NULL. */
static void leave(struct link *link, int error, const char *reason) {
    if (reason)
        send_goodbye(link, error == -ESHUTDOWN ? goodbye_rules[link->port.side] : "", reason);
    port_leave(&link->port);
    fail(link, error, reason ?: "we said goodbye", false);
}

void link_lost(struct link *link, int error, const char *reason) {
    if (link_check(link) == 0)
        fail(link, error, reason, true);
}

static void fail_for_status(struct link *link, enum status_state state) {
    if (state == STATUS_REVOKED)
        fail(link, -EKEYREVOKED, "the channel was revoked", false);
    else if (state == STATUS_EXITED)
        fail(link, -ESHUTDOWN, "it left or was stopped as planned", true);
    else
        fail(link, -ECONNRESET, "it died", true);
}

static void fail_for_presence(struct link *link, enum presence presence) {
    bool host = link->port.side == SIDE_HOST;

    if (presence == PRESENCE_LEAVING)
        fail(link, -ESHUTDOWN, "it said goodbye", true);
    else if (presence == PRESENCE_REPLACED)
        fail(link, -ECONNRESET,
             host ? "shm.crash.epoch: another process took over its entry"
                  : "shm.crash.recovery: the host gave this process up for dead",
             false);
    else if (presence == PRESENCE_CORRUPT)
        leave(link, -EPROTO, "shm.segment.peer-state: the entry is in no valid state");
}

int link_examine(struct link *link) {
    if (!*link->unforked)
        return -ECHILD;
    if (link->error && !link->draining)
        return link->error;

    /* In this order, a peer that left because of a revoke is seen as revoked. */
    enum presence presence = port_presence(&link->port);
    enum status_state state =
        max_u64(status_gate_state(&link->gates[0]), status_gate_state(&link->gates[1]));

    if (link->error)
        link->draining = state != STATUS_REVOKED && presence != PRESENCE_REPLACED;
    else if (state != STATUS_OPEN)
        fail_for_status(link, state);
    else
        fail_for_presence(link, presence);
    return link->error;
}

int link_error(const struct link *link, int error) {
    return error == -ECHILD ? loop_check(link->loop) : peer_error(link->peer, error);
}

void link_close(struct link *link, int error, const char *reason) {
    int state = link_check(link);

    if (link->error) {
        link->draining = false;
        return;
    }

    if (state == 0 && error != -EKEYREVOKED)
        leave(link, error, reason);
    else
        fail(link, error, reason ?: "we said goodbye", false);
}

int link_abort(struct link *link, int error) {
    char reason[REASON_MAX];

    snprintf(reason, sizeof(reason), "%s", cluster_strerror(error));
    link->ran_short |= link->error == 0 && error_is_shortage(error);
    link_close(link, error == -EPROTO ? error : -ESHUTDOWN, reason);
    return link_error(link, link->error);
}

static bool starts_with(const char *text, const char *start) {
    return strncmp(text, start, strlen(start)) == 0;
}

void link_take_goodbye(struct link *link, const void *data, size_t size) {
    const char *orderly = goodbye_rules[side_other(link->port.side)];
    cluster_reader reader = cluster_reader_make(data, size);
    char reason[REASON_MAX] = "it said goodbye";
    size_t length = 0;

    const char *text = cluster_reader_bytes(&reader, &length);
    if (length > 0)
        text_copy_printable(reason, sizeof(reason), text, length);

    if (starts_with(reason, orderly)) {
        fail(link, -ESHUTDOWN, reason + strlen(orderly), false);
        return;
    }

    bool accuses = false;
    for (size_t i = 0; i < ARRAY_SIZE(rule_families); i++)
        accuses |= starts_with(reason, rule_families[i]);
    fail(link, accuses && !starts_with(reason, "shm.goodbye.") ? -EPROTO : -ESHUTDOWN, reason,
         false);
}

/* A guest that attached and left at once still connects, so that its messages are read. */
static bool try_connect(struct link *link) {
    if (link->error && !link->draining)
        return false;
    if (port_presence(&link->port) == PRESENCE_AWAITED)
        return false;

    port_connect(&link->port);
    link->phase = LINK_GREETING;
    if (link->error == 0) {
        link->peer->status = 0;
        liveness_connect(link);
    }
    return true;
}

bool link_advance(struct link *link) {
    if (link->phase == LINK_CONNECTING && !try_connect(link))
        return false;

    link->phase = LINK_OPEN;
    peer_emit(link->peer, CLUSTER_PEER_CONNECTED);
    return true;
}

/* For a link that nobody wants any more. Its peer may live on another thread by now. */
static void discard(struct link *link) {
    if (*link->unforked)
        port_leave(&link->port);
    process_handles_close(&link->life.process);
    link_unmap(link);
    cluster_peer_unref(link->peer);
    free(link);
}

static bool start(struct task *task) {
    struct link *link = container_of(task, struct link, start);
    cluster_peer *peer = link->peer;

    if (link->loop->closed || !*link->unforked || (peer->retired && !link->life.process.is_child)) {
        discard(link);
        return true;
    }

    /* The user hears of the old link's end first. */
    if (peer->link) {
        link_lost(peer->link, -ECONNRESET, "a new incarnation took its place");
        return false;
    }

    peer_use(peer)->link = link;
    list_append(&link->loop->links, &link->node);
    link_notice(link);

    int r = liveness_start(link);
    if (r < 0)
        link_abort(link, r);
    else if (peer->retired)
        link_close(link, -ESHUTDOWN, NULL);
    else
        try_connect(link);
    return true;
}

static void on_late_handlers(struct timer *timer) {
    struct link *link = link_ref(container_of(timer, struct link, late_handlers));

    streams_run_handlers(link);
    link_unref(link);
}

static void init_lists(struct link *link) {
    struct list *lists[] = {&link->node,    &link->awake_node, &link->cancels, &link->waiting,
                            &link->backlog, &link->streams,    &link->starved, &link->ready};

    for (size_t i = 0; i < ARRAY_SIZE(lists); i++)
        list_init(lists[i]);
}

int link_open(cluster_peer *peer, const struct link_setup *setup, const cluster_loop *caller) {
    CLEANUP(process_handles_close) struct process_handles process = setup->process;
    CLEANUP(segment_unrefp) struct segment *segment = setup->segment;

    CLEANUP(freep) struct link *link = malloc(sizeof(*link));
    if (!link)
        return error_no_memory();

    *link = (struct link){
        .unforked = peer->loop->unforked,
        .loop = peer->loop,
        .refs = 1, /* the loop's, until the process is seen off */
        .pins = 1, /* likewise */
        .next_call_id = 1,
        .only = setup->only,
        .vital = setup->vital,
        .start.run = start,
        .vitals = setup->vitals,
        .releasing = setup->releasing,
        .released = setup->released,
        .userdata = setup->userdata,
    };
    init_lists(link);
    timer_init(&link->late_handlers, on_late_handlers);
    for (size_t i = 0; i < ARRAY_SIZE(link->gates); i++)
        link->gates[i] =
            setup->gates[i].word ? setup->gates[i] : (struct status_gate){&always_open};

    int r =
        port_open(&link->port, segment, setup->index, setup->side, setup->epoch, process.doorbell);
    if (r < 0)
        return r;

    segment_unref(TAKE(segment));
    link->peer = cluster_peer_ref(peer);
    liveness_init(link, &process);

    struct task *task = &TAKE(link)->start;
    if (peer->loop != caller || !start(task))
        loop_post(peer->loop, task);
    return 0;
}

void link_end(struct link *link) {
    cluster_peer *peer = link->peer;

    if (link->draining && *link->unforked)
        port_leave(&link->port);
    link->draining = false;
    link->held = false;
    link->phase = LINK_ENDED;
    link_stop_polling(link);

    peer->link = NULL;
    peer_unuse(peer);
    if (link->vital && link->error != -ESHUTDOWN)
        loop_set_result(link->loop, link->error, cluster_strerror(peer_error(peer, link->error)));
    if (link->only)
        cluster_peer_close(peer, NULL);

    /* The entry is freed before any handler runs, so that one can start a replacement. */
    requests_drop_unserved(link);
    streams_fail_all(link);
    liveness_end(link);

    peer_emit(peer, CLUSTER_PEER_DISCONNECTED);
    calls_fail_all(link);
    requests_cancel_all(link);
    streams_run_handlers(link);
}

void link_unmap(struct link *link) {
    if (link->releasing)
        link->releasing(link->userdata, link->ran_short);

    /* To a host, the hang-up says that it may wipe our entry. */
    port_close(&link->port);
    fd_close(&link->port.doorbell);
    if (link->released)
        link->released(link->userdata);
}

void link_free(struct link *link) {
    timer_stop(&link->late_handlers);
    cluster_peer_unref(link->peer);
    free(link->stream_ids);
    free(link);
}
