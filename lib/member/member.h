/*
 * A membership from the inside. member.c has its life, join.c its beginning, line.c its talk with
 * the daemon, and contact.c the peers and channels that the daemon hands it.
 */
#pragma once

#include <pthread.h>

#include <cluster/member.h>

#include "control/message.h"
#include "rpc/owner.h"

/* A peer, and what the membership knows about it. */
struct contact {
    cluster_peer *peer;
    uint32_t route; /* CONTROL_NO_ROUTE for a peer that connects once */
    bool is_host;
    uint64_t channel; /* the latest */
    uint64_t member;  /* at the other end of that */
};

struct cluster_member {
    _Atomic unsigned references; /* the user's or the loop's, and one for each mapped channel */
    cluster_loop *loop;
    struct tenant tenant;
    uint64_t timeout_ns;

    int status;
    char *reason; /* for a status other than 0; or NULL */

    struct control_welcome welcome;
    const _Atomic uint64_t *words; /* the status page */
    size_t n_words;
    struct vitals *_Atomic vitals; /* or NULL */

    int socket;
    struct watch line;
    bool wants_room;
    uint32_t last_serial;

    struct contact *contacts;
    size_t n_contacts;
    char (*crowds)[CONTROL_NAME_SIZE]; /* the roles with `instances` that it has routes to */
    size_t n_crowds;

    /* Channels are released on the threads of their peers. These fields are under the lock. */
    pthread_mutex_t lock;
    struct watch bell;    /* an eventfd, rung for each entry of `released` */
    struct list released; /* grants that our own thread has yet to deal with */
    size_t n_mapped;
    bool ended;
};

/* member.c */

/* Takes the socket in any case. */
int membership_new(cluster_loop *loop, int socket, uint64_t timeout_ns, cluster_member **ret);
cluster_member *membership_ref(cluster_member *member);
void membership_unref(cluster_member *member);
DEFINE_CLEANUP(cluster_member *, cluster_member_free);

/* Retires every peer. Tells the daemon, unless it was the one who said so. Harmless again. */
void membership_end(cluster_member *member, int error, const char *reason, bool tell_daemon);

struct status_gate membership_gate(const cluster_member *member);

/* join.c */

/* For `clusterctl call`: a membership with no role, whose one peer is a member in that role. */
int membership_visit(cluster_loop *loop, const cluster_member_options *options,
                     cluster_member **ret);

/* watchdog.c */

/* Borrows the descriptor. Harmless if the page is mapped already. */
int membership_map_watchdog(cluster_member *member, int page);

/* line.c */

int line_start(cluster_member *member);
void line_stop(cluster_member *member);

/* Polls for room in the socket too, or no longer does. */
void line_want_room(cluster_member *member, bool wanted);

/* Sends a question, and deals with all else that comes before its answer. */
int line_ask(cluster_member *member, struct control_message *question, enum control_type type,
             struct control_message *answer);

/* contact.c */

int contacts_add_route(cluster_member *member, const struct control_route *route);

/* Takes the message's descriptors. `ret`, which may be NULL, borrows the channel's peer. */
int contacts_add_channel(cluster_member *member, struct control_message *message,
                         cluster_peer **ret);

/* Tells the daemon that we do not have it. */
void contacts_refuse_channel(cluster_member *member, uint64_t channel);

/* Whether the route leads to a peer that outlives restarts. */
bool contacts_route_is_known(const cluster_member *member, uint32_t route);

/* NULL if it is none of this member's. */
const struct contact *contacts_find(const cluster_member *member, const cluster_peer *peer);

/* Reports the releases that could not be reported at once, and forgets peers that are over. */
void contacts_settle(cluster_member *member);

/* Once the membership has ended. */
void contacts_retire(cluster_member *member, int error, const char *reason);
