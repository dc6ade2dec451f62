/*
 * Waiting for room. A sender that finds none says what it needs, and the link watches for that
 * while it keeps receiving. So two sides that are both full still drain each other.
 */
#include "rpc/call.h"
#include "rpc/request.h"
#include "rpc/send.h"
#include "rpc/stream.h"

bool link_has_room(struct link *link, uint32_t need) {
    if (need == WANT_CALL_ID)
        return link->calls.count < IN_FLIGHT_MAX;
    if (need == WANT_STREAM_ID)
        return stream_ids_find_free(link) != 0;

    /* A corrupt index counts as room, for the send to report. */
    unsigned bit = (unsigned)__builtin_ctz(need);
    return ring_room(&link->port.out) != 0 && port_has_slot(&link->port, bit / 2, bit % 2);
}

void link_want(struct link *link, uint32_t need) {
    link->wanted |= need;
    link_wake(link);
}

bool link_serve_room(struct link *link) {
    bool fed = streams_feed_starved(link);
    uint32_t met = 0;

    for (uint32_t rest = link->wanted; rest != 0; rest &= rest - 1) {
        uint32_t need = rest & -rest;

        if (link_has_room(link, need))
            met |= need;
    }
    if (met == 0)
        return fed;

    /* Whoever still finds no room asks again. */
    link->wanted &= ~met;
    stream_ids_send_owed(link);
    calls_send_cancels(link);
    requests_send_backlog(link);

    if (link->caller_blocked && link_is_live(link)) {
        link->caller_blocked = false;
        peer_emit(link->peer, CLUSTER_PEER_WRITABLE);
    }
    return true;
}
