/*
 * A membership from the inside. member.c has its life, join.c its beginning, line.c its talk with
 * the daemon, successor.c its way to the next daemon, contact.c the peers and channels that it is
 * handed, and grant.c what it says about those channels.
 */
#pragma once

#include <pthread.h>

#include <cluster/member.h>

#include "control/message.h"
#include "rpc/owner.h"

/* A peer, and what the membership knows about it. */
struct contact {
    cluster_peer *peer;
    bool is_role; /* it outlives restarts; any other connects once */
    bool is_host;
    bool
        is_declared; /* its channel is the one that a route gives, and was not opened at run time */
    uint64_t channel; /* the latest */
    uint32_t word;    /* of that, in the status page */
    uint64_t member;  /* at the other end of that */
};

struct cluster_member {
    _Atomic unsigned references; /* the user's or the loop's, and one for each mapped channel */
    cluster_loop *loop;
    struct tenant tenant;
    uint64_t timeout_ns;
    uint64_t wait_ns;

    int status;
    char *reason; /* for a status other than 0; or NULL */

    struct control_welcome welcome;
    const _Atomic uint64_t *words; /* the status page */
    size_t n_words;
    struct vitals *_Atomic vitals; /* or NULL */
    int vitals_page;

    int socket; /* changed under the lock */
    struct watch line;
    bool wants_room;
    uint32_t last_serial;

    struct watch recall; /* listens for the next daemon; polled only while the line is down */
    int recall_file;
    uint64_t lost_ns; /* when the line went down */
    bool owes_resume;
    struct timer second_look;

    struct contact *contacts;
    size_t n_contacts;
    char (*crowds)[CONTROL_NAME_SIZE]; /* the roles with `instances` that it has routes to */
    size_t n_crowds;

    /* Channels are released on the threads of their peers. These fields are under the lock. */
    pthread_mutex_t lock;
    struct watch bell;    /* an eventfd, rung for each entry of `released` */
    struct list mapped;   /* grants */
    struct list released; /* those that our own thread, or a daemon, has yet to deal with */
    bool ended;
};

/* member.c */

/* Takes the socket in any case. */
int membership_new(cluster_loop *loop, int socket, const cluster_member_options *options,
                   cluster_member **ret);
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

void membership_unmap_watchdog(cluster_member *member);

/* line.c */

void line_init(cluster_member *member);
int line_start(cluster_member *member);
void line_stop(cluster_member *member);

/* Sends a question, and deals with all else that comes before its answer. */
int line_ask(cluster_member *member, struct control_message *question, enum control_type type,
             struct control_message *answer);

/* successor.c */

/* Takes the descriptors of a RECALL. */
void successor_expect(cluster_member *member, struct control_message *recall);

/* Waits until one calls. -ECONNRESET if none does. */
int successor_await(const cluster_member *member, uint64_t deadline_ns);

/* If one is calling, makes that call the socket. The line must not be polled meanwhile. */
bool successor_answer(cluster_member *member);

/* Leaves a mark by which any daemon can tell that we left, and did not crash. */
void successor_leave_word(const cluster_member *member);

void successor_refuse_all(const cluster_member *member);

/* grant.c */

/* A channel that has arrived. `end` is borrowed, or NULL if we refuse it. NULL when out of memory.
 */
struct grant *grant_new(cluster_member *member, uint64_t channel, const struct channel_end *end);

/* For a channel_end. The second takes the grant. */
void grant_on_releasing(void *userdata, bool starved);
void grant_on_released(void *userdata);

/* Whether the channel is still mapped. */
bool grants_include(cluster_member *member, uint64_t channel);

/* The daemon is a new one. Under the lock. */
void grants_start_over(cluster_member *member);

/* Says all that the daemon has yet to hear, and forgets what is over. Gives the error of a send. */
int grants_report(cluster_member *member);

void grants_end(cluster_member *member);

/* contact.c */

/* Adds it unless it is known, or withdraws it. A route is known by the other role and the side. */
int contacts_take_route(cluster_member *member, const struct control_route *route);

/* Takes the message's descriptors. `ret`, which may be NULL, borrows the channel's peer. */
int contacts_add_channel(cluster_member *member, struct control_message *message,
                         cluster_peer **ret);

/* Tells the daemon that we do not have it. */
void contacts_refuse_channel(cluster_member *member, uint64_t channel);

/* The peer that outlives restarts and that the channel is for; or NULL. */
struct contact *contacts_find_role(const cluster_member *member,
                                   const struct control_channel *channel);

/* For a role that had instances until lately: the peer of the one that is left. Or else itself. */
const struct contact *contacts_find_serving(const cluster_member *member,
                                            const struct contact *role);

/* NULL if it is none of this member's. */
const struct contact *contacts_find(const cluster_member *member, const cluster_peer *peer);

/* Retires the peer that connected once, on this channel. Harmless if there is none. */
void contacts_forget(cluster_member *member, uint64_t channel);

/* Once the membership has ended. */
void contacts_retire(cluster_member *member, int error, const char *reason);
