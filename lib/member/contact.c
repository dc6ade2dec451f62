/*
 * A member's peers, and the channels that connect them. The daemon waits for word that a closed
 * channel is unmapped, and during a revoke a member's life depends on that word. So it is sent from
 * whichever thread does the unmapping, without waiting for the membership's own loop.
 */
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

#include <cluster/peer.h>

#include "base/error.h"
#include "base/fd.h"
#include "base/process.h"
#include "control/transport.h"
#include "member/member.h"

/* A channel, from its arrival until the daemon knows that we have let go of it. */
struct grant {
    cluster_member *member;
    struct list node;
    uint64_t channel;
    bool reported;
};

static int add_contact(cluster_member *member, const char *role, uint32_t route, bool is_host,
                       struct contact **ret) {
    struct contact contact = {.route = route, .is_host = is_host};

    struct contact *contacts =
        reallocarray(member->contacts, member->n_contacts + 1, sizeof(*contacts));
    if (!contacts)
        return error_no_memory();
    member->contacts = contacts;

    int r = peer_new(member->loop, role, &contact.peer);
    if (r < 0)
        return r;

    contacts[member->n_contacts] = contact;
    *ret = &contacts[member->n_contacts++];
    return 0;
}

int contacts_add_route(cluster_member *member, const struct control_route *route) {
    struct contact *contact;

    if (!route->many)
        return add_contact(member, route->role, route->route, route->is_host, &contact);

    void *crowds = reallocarray(member->crowds, member->n_crowds + 1, sizeof(*member->crowds));
    if (!crowds)
        return error_no_memory();

    member->crowds = crowds;
    memcpy(member->crowds[member->n_crowds++], route->role, sizeof(route->role));
    return 0;
}

static struct contact *find_route(const cluster_member *member, uint32_t route) {
    for (size_t i = 0; route != CONTROL_NO_ROUTE && i < member->n_contacts; i++)
        if (member->contacts[i].route == route)
            return &member->contacts[i];
    return NULL;
}

bool contacts_route_is_known(const cluster_member *member, uint32_t route) {
    return find_route(member, route);
}

const struct contact *contacts_find(const cluster_member *member, const cluster_peer *peer) {
    for (size_t i = 0; i < member->n_contacts; i++)
        if (member->contacts[i].peer == peer)
            return &member->contacts[i];
    return NULL;
}

/* Only a full socket is worth another try. */
static void report(struct grant *grant) {
    struct control_message message = {.type = CONTROL_RELEASED, .id = grant->channel};

    grant->reported = grant->reported || control_send(grant->member->socket, &message) != -EAGAIN;
}

/* Hanging up says that we have let go of everything, so no report can be lost at the end. */
static void hang_up_if_done(const cluster_member *member) {
    if (member->ended && member->n_mapped == 0)
        shutdown(member->socket, SHUT_RDWR);
}

static void on_released(void *userdata) {
    CLEANUP(freep) struct grant *grant = userdata;
    cluster_member *member = grant->member;

    if (!loop_forked(member->loop)) {
        pthread_mutex_lock(&member->lock);
        member->n_mapped--;
        report(grant);
        hang_up_if_done(member);
        if (!member->ended) {
            list_append(&member->released, &TAKE(grant)->node);
            eventfd_write(member->bell.fd, 1);
        }
        pthread_mutex_unlock(&member->lock);
    }
    membership_unref(member);
}

static struct grant *grant_new(cluster_member *member, uint64_t channel) {
    struct grant *grant = malloc(sizeof(*grant));
    if (!grant)
        return NULL;

    *grant = (struct grant){.member = membership_ref(member), .channel = channel};
    pthread_mutex_lock(&member->lock);
    member->n_mapped++;
    pthread_mutex_unlock(&member->lock);
    return grant;
}

void contacts_refuse_channel(cluster_member *member, uint64_t channel) {
    struct grant *grant = grant_new(member, channel);

    if (grant)
        on_released(grant);
}

static int connect_contact(cluster_member *member, struct control_message *message,
                           struct contact *contact) {
    const struct control_channel *channel = &message->channel;
    int pidfd = message->n_fds > 2 ? message->fds[2] : -1;

    struct grant *grant = grant_new(member, channel->id);
    if (!grant)
        return error_no_memory();

    struct channel_end end = {
        .segment = message->fds[0],
        .doorbell = message->fds[1],
        .pidfd = pidfd,
        .pid = pidfd >= 0 ? process_number(pidfd) : 0,
        .is_host = channel->is_host,
        .only = contact->route == CONTROL_NO_ROUTE,
        .cluster = membership_gate(member),
        .channel = {&member->words[channel->word], status_word(channel->id, STATUS_OPEN)},
        .vitals = member->vitals,
        .released = on_released,
        .userdata = grant,
    };

    message->n_fds = 0;
    contact->channel = channel->id;
    contact->member = channel->member;

    int r = channel_open(contact->peer, &end);
    if (r < 0)
        on_released(grant);
    return r;
}

int contacts_add_channel(cluster_member *member, struct control_message *message,
                         cluster_peer **ret) {
    const struct control_channel *channel = &message->channel;
    struct contact *contact = find_route(member, channel->route);
    int r = 0;

    if (message->fds_dropped)
        r = control_fds_dropped();
    else if (message->n_fds < 2 || channel->word >= member->n_words)
        r = error_set(-EPROTO, "clusterd sent a channel with parts missing");
    else if (!contact)
        r = add_contact(member, channel->role, CONTROL_NO_ROUTE, channel->is_host, &contact);
    if (r < 0) {
        contacts_refuse_channel(member, channel->id);
        return r;
    }

    r = connect_contact(member, message, contact);
    if (r < 0 && contact->route == CONTROL_NO_ROUTE)
        peer_retire(contact->peer, -EPROTO, cluster_strerror(r));
    if (r >= 0 && ret)
        *ret = contact->peer;
    return r;
}

static void forget_contact(cluster_member *member, uint64_t channel) {
    for (size_t i = 0; i < member->n_contacts; i++) {
        struct contact *contact = &member->contacts[i];

        if (contact->route == CONTROL_NO_ROUTE && contact->channel == channel) {
            peer_retire(contact->peer, -ESHUTDOWN, NULL);
            cluster_peer_unref(contact->peer);
            memmove(contact, contact + 1, (--member->n_contacts - i) * sizeof(*contact));
            return;
        }
    }
}

void contacts_settle(cluster_member *member) {
    struct grant *grant;
    bool full = false;

    pthread_mutex_lock(&member->lock);
    while (!full && (grant = list_first(&member->released, struct grant, node))) {
        forget_contact(member, grant->channel);
        report(grant);
        full = !grant->reported;
        if (!full) {
            list_remove(&grant->node);
            free(grant);
        }
    }
    pthread_mutex_unlock(&member->lock);

    line_want_room(member, full);
}

void contacts_retire(cluster_member *member, int error, const char *reason) {
    bool forked = loop_forked(member->loop);
    struct grant *grant;

    /* In a forked child, the thread that may have held the lock does not exist. */
    if (!forked) {
        pthread_mutex_lock(&member->lock);
        member->ended = true;
        hang_up_if_done(member);
        list_for_each_safe (grant, &member->released, node) {
            report(grant);
            list_remove(&grant->node);
            free(grant);
        }
        pthread_mutex_unlock(&member->lock);
    }

    for (size_t i = 0; i < member->n_contacts; i++)
        peer_retire(member->contacts[i].peer, error, reason);
}
