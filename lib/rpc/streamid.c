/*
 * Stream ids. The host owns the even ones and the guest the odd. No message opens a stream and an
 * id is used again, so the point here is that nothing sent for an old stream reaches a new one:
 *
 *   - Whoever receives a Close or a Reset frees the entry, unless it owns the id and has sent one.
 *   - The owner then waits for the entry to be free, and reads all that was sent until then.
 *   - Between two libcluster ends, the owner answers a Reset with its own, which marks where the
 * old stream's data ends.
 */
#include "rpc/stream.h"

enum id_state {
    ID_UNUSED,
    ID_OPEN,
    ID_CLOSED,     /* the sender closed it: more data would break a rule */
    ID_OVER,       /* it ended in another way: more data is ignored */
    ID_OWES_CLOSE, /* we ended it, and the ring was full */
    ID_OWES_RESET,
    ID_TOLD,     /* we ended it, and said so */
    ID_DRAINING, /* ours, and freed, but messages for it may still be in the ring */
};

struct stream_id {
    cluster_stream *stream;
    enum id_state state;
    uint32_t drained_at; /* the link's `received` */
};

static uint32_t id_count(const struct link *link) {
    return link->port.segment->geometry.config.max_streams;
}

static bool is_ours(const struct link *link, uint32_t id) {
    return id % 2 == (link->port.side == SIDE_GUEST);
}

static bool is_owed(enum id_state state) {
    return state == ID_OWES_CLOSE || state == ID_OWES_RESET;
}

static bool is_active(const struct link *link, uint32_t id) {
    return port_stream_state(&link->port, id) == STREAM_ENTRY_ACTIVE;
}

static void set_state(struct link *link, uint32_t id, enum id_state state) {
    struct stream_id *entry = &link->stream_ids[id];

    link->ends_owed += (unsigned)is_owed(state) - (unsigned)is_owed(entry->state);
    entry->state = state;
}

static int make_table(struct link *link) {
    if (likely(link->stream_ids != NULL))
        return 0;

    link->stream_ids = calloc(id_count(link) + 1, sizeof(*link->stream_ids));
    return link->stream_ids ? 0 : error_no_memory();
}

static int add_stream(struct link *link, uint32_t id, cluster_stream **ret) {
    cluster_stream *stream = stream_new(link, id);
    if (!stream)
        return error_no_memory();

    link->stream_ids[id].stream = stream;
    set_state(link, id, ID_OPEN);
    *ret = stream;
    return 0;
}

static bool is_reusable(struct link *link, uint32_t id) {
    struct stream_id *entry = &link->stream_ids[id];

    if (entry->state == ID_TOLD && port_stream_state(&link->port, id) == STREAM_ENTRY_FREE) {
        int waiting = port_refresh(&link->port);

        entry->state = ID_DRAINING;
        entry->drained_at = link->received + (waiting > 0 ? (uint32_t)waiting : 0);
    }
    if (entry->state == ID_DRAINING)
        return entry->drained_at - link->received - 1 > link->port.in.mask;
    return entry->state == ID_UNUSED || entry->state == ID_CLOSED || entry->state == ID_OVER;
}

uint32_t stream_ids_find_free(struct link *link) {
    uint32_t count = id_count(link);

    /* Going round, and not from the start, puts each reuse off for as long as can be. */
    for (uint32_t step = 1; step <= count; step++) {
        uint32_t id = (link->last_stream_id + step) % count;

        if (id != 0 && is_ours(link, id) && is_reusable(link, id))
            return id;
    }
    return 0;
}

int stream_ids_open(struct link *link, cluster_stream **ret) {
    if (id_count(link) <= (is_ours(link, 1) ? 1 : 2))
        return error_set(-ENOSPC, "the hub has no stream ids for this side; raise max_streams");

    int r = make_table(link);
    if (r < 0)
        return r;

    uint32_t id = stream_ids_find_free(link);
    if (id == 0)
        return -EAGAIN;

    r = add_stream(link, id, ret);
    if (r < 0)
        return r;

    link->last_stream_id = id;
    port_stream_activate(&link->port, id);
    return 0;
}

/* A plain peer uses an id again without a word, so there we can't tell once we have told. */
static bool is_being_reset(const struct link *link, uint32_t id) {
    enum id_state state = link->stream_ids[id].state;

    return is_owed(state) || (state == ID_TOLD && !link->port.plain);
}

int stream_ids_accept(struct link *link, uint32_t id, cluster_stream **ret) {
    int r = make_table(link);
    if (r < 0)
        return r;

    if (id != 0 && id < id_count(link) && !is_ours(link, id)) {
        struct stream_id *entry = &link->stream_ids[id];

        if (entry->stream && !entry->stream->claimed) {
            *ret = entry->stream;
            return 0;
        }
        if (!entry->stream && !is_being_reset(link, id) && is_active(link, id))
            return add_stream(link, id, ret);
    }
    return error_set(-EBADMSG, "%s named stream %u, which it has not opened", link->peer->name, id);
}

void stream_ids_send_owed(struct link *link) {
    for (uint32_t id = 1; link->ends_owed > 0 && link->error == 0 && id < id_count(link); id++) {
        enum id_state state = link->stream_ids[id].state;
        struct message end = {.type = state == ID_OWES_CLOSE ? MESSAGE_CLOSE : MESSAGE_RESET,
                              .id = id};

        if (!is_owed(state))
            continue;
        if (link_send(link, &end, NULL) == -EAGAIN) {
            link_want(link, WANT_RING);
            return;
        }
        set_state(link, id, ID_TOLD);
    }
}

static void free_entry(struct link *link, uint32_t id, enum id_state state) {
    set_state(link, id, state);
    if (link_is_writable(link))
        port_stream_free(&link->port, id);
    if (link->wanted & WANT_STREAM_ID)
        link_wake(link);
}

void stream_ids_release(cluster_stream *stream, enum stream_exit exit) {
    struct link *link = stream->link;

    if (!stream->has_id)
        return;

    stream->has_id = false;
    link->stream_ids[stream->id].stream = NULL;

    if (exit == STREAM_EXIT_FREE) {
        bool closed = stream->ended && stream->status == 0 && !stream->is_callers;

        free_entry(link, stream->id, closed ? ID_CLOSED : ID_OVER);
    } else if (exit == STREAM_EXIT_FORGET || link_check(link) < 0) {
        set_state(link, stream->id, ID_OVER);
    } else {
        set_state(link, stream->id, exit == STREAM_EXIT_CLOSE ? ID_OWES_CLOSE : ID_OWES_RESET);
        stream_ids_send_owed(link);
    }
}

bool streams_have_room_for(struct link *link, uint32_t id) {
    if (!link->stream_ids || id >= id_count(link))
        return true;

    const struct stream_id *entry = &link->stream_ids[id];
    if (likely(entry->stream != NULL))
        return !stream_is_full(entry->stream);

    /* After our Reset, only the requests before its message tell if a plain peer has moved on. */
    return entry->state != ID_TOLD || !link->port.plain || is_ours(link, id) ||
           list_empty(&link->waiting);
}

static int unknown(uint32_t id) {
    return error_set(-EPROTO, "channeling.unknown: stream %u is not open", id);
}

/* Gives the stream that a message is for, or NULL. One for a waiting request is kept. */
static int find(struct link *link, uint32_t id, cluster_stream **ret) {
    if (unlikely(id == 0))
        return error_set(-EPROTO, "channeling.id.zero-reserved: stream 0 does not exist");
    if (unlikely(id >= id_count(link)))
        return unknown(id);

    int r = make_table(link);
    if (unlikely(r < 0))
        return r;

    const struct stream_id *entry = &link->stream_ids[id];
    *ret = entry->stream;
    if (likely(*ret != NULL) || entry->state > ID_OVER)
        return 0;
    if (is_ours(link, id) || !is_active(link, id))
        return entry->state == ID_UNUSED ? unknown(id) : 0;
    if (list_empty(&link->waiting))
        return 0;
    return add_stream(link, id, ret);
}

static int data_after_close(uint32_t id) {
    return error_set(-EPROTO, "channeling.data-after-close: stream %u was closed", id);
}

int streams_receive_data(struct link *link, uint32_t id, struct payload *payload) {
    cluster_stream *stream;

    int r = find(link, id, &stream);
    if (unlikely(r < 0))
        return r;

    if (likely(stream != NULL)) {
        if (unlikely(stream->ended))
            return stream->status == 0 ? data_after_close(id) : 0;
        return stream->sends || !stream->flowing ? unknown(id) : stream_take_value(stream, payload);
    }

    enum id_state state = link->stream_ids[id].state;
    if (state <= ID_OVER && !is_ours(link, id) && is_active(link, id)) {
        /* Its request was answered without accepting it. */
        set_state(link, id, ID_OWES_RESET);
        stream_ids_send_owed(link);
        return 0;
    }
    return state == ID_CLOSED ? data_after_close(id) : 0;
}

int streams_receive_end(struct link *link, uint32_t id, enum message_type type) {
    enum id_state after = type == MESSAGE_CLOSE ? ID_CLOSED : ID_OVER;
    bool must_answer = is_ours(link, id) && !link->port.plain;
    cluster_stream *stream;

    int r = find(link, id, &stream);
    if (r < 0)
        return r;

    if (stream) {
        /* One that is not accepted yet keeps its id, or a newer stream could take it first. */
        stream_end(stream, type == MESSAGE_CLOSE && !stream->sends ? 0 : -EPIPE);
        if (stream->claimed)
            stream_ids_release(stream, must_answer ? STREAM_EXIT_RESET : STREAM_EXIT_FREE);
        return 0;
    }

    /* A plain peer that has reset a stream may ignore our own end, and never free the entry. */
    enum id_state state = link->stream_ids[id].state;
    bool unfreed = is_owed(state) || (is_ours(link, id) ? state == ID_TOLD : is_active(link, id));
    if (unfreed && !must_answer)
        free_entry(link, id, after);
    return 0;
}
