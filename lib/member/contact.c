/* A member's peers, and the channels that connect them. */
#include <string.h>

#include <cluster/peer.h>

#include "base/error.h"
#include "base/process.h"
#include "control/transport.h"
#include "member/member.h"

static int add_contact(cluster_member *member, const char *role, bool is_role, bool is_host,
                       struct contact **ret) {
    struct contact contact = {.is_role = is_role, .is_host = is_host};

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

static void remove_contact(cluster_member *member, struct contact *contact, const char *reason) {
    peer_retire(contact->peer, -ESHUTDOWN, reason);
    cluster_peer_unref(contact->peer);
    member->n_contacts--;
    memmove(contact, contact + 1,
            (size_t)(member->contacts + member->n_contacts - contact) * sizeof(*contact));
}

static struct contact *find_role(const cluster_member *member, const char *role, bool is_host) {
    for (size_t i = 0; i < member->n_contacts; i++) {
        struct contact *contact = &member->contacts[i];

        if (contact->is_role && contact->is_host == is_host &&
            strcmp(cluster_peer_name(contact->peer), role) == 0)
            return contact;
    }
    return NULL;
}

static int set_crowd(cluster_member *member, const char role[CONTROL_NAME_SIZE], bool is_crowd) {
    for (size_t i = 0; i < member->n_crowds; i++) {
        if (strcmp(member->crowds[i], role) != 0)
            continue;
        if (!is_crowd)
            memmove(member->crowds[i], member->crowds[--member->n_crowds], CONTROL_NAME_SIZE);
        return 0;
    }
    if (!is_crowd)
        return 0;

    void *crowds = reallocarray(member->crowds, member->n_crowds + 1, sizeof(*member->crowds));
    if (!crowds)
        return error_no_memory();

    member->crowds = crowds;
    memcpy(member->crowds[member->n_crowds++], role, CONTROL_NAME_SIZE);
    return 0;
}

static bool is_open(const cluster_member *member, const struct contact *contact) {
    struct status_gate gate = {&member->words[contact->word],
                               status_word(contact->channel, STATUS_OPEN)};

    return contact->channel != 0 && status_gate_state(&gate) == STATUS_OPEN;
}

const struct contact *contacts_find_serving(const cluster_member *member,
                                            const struct contact *role) {
    for (size_t i = 0; role->channel == 0 && i < member->n_contacts; i++) {
        const struct contact *other = &member->contacts[i];

        if (other->is_declared && other->is_host == role->is_host && is_open(member, other) &&
            strcmp(cluster_peer_name(other->peer), cluster_peer_name(role->peer)) == 0)
            return other;
    }
    return role;
}

int contacts_take_route(cluster_member *member, const struct control_route *route) {
    struct contact *contact = find_role(member, route->role, route->is_host);
    bool is_role = !route->withdrawn && !route->many;

    /* A role that gains instances keeps its connection, as that of the first of them. */
    if (contact && !is_role && !route->withdrawn && is_open(member, contact) &&
        grants_include(member, contact->channel))
        contact->is_role = false;
    else if (contact && !is_role)
        remove_contact(member, contact, "the manifest no longer has this channel");

    int r = set_crowd(member, route->role, !route->withdrawn && route->many);
    if (r >= 0 && !contact && is_role)
        r = add_contact(member, route->role, true, route->is_host, &contact);
    return r;
}

struct contact *contacts_find_role(const cluster_member *member,
                                   const struct control_channel *channel) {
    return channel->route == CONTROL_NO_ROUTE ? NULL
                                              : find_role(member, channel->role, channel->is_host);
}

const struct contact *contacts_find(const cluster_member *member, const cluster_peer *peer) {
    for (size_t i = 0; i < member->n_contacts; i++)
        if (member->contacts[i].peer == peer)
            return &member->contacts[i];
    return NULL;
}

void contacts_refuse_channel(cluster_member *member, uint64_t channel) {
    struct grant *grant = grant_new(member, channel, NULL);

    if (grant)
        grant_on_released(grant);
}

static int connect_contact(cluster_member *member, struct control_message *message,
                           struct contact *contact) {
    const struct control_channel *channel = &message->channel;
    int pidfd = message->n_fds > 2 ? message->fds[2] : -1;
    struct channel_end end = {
        .segment = message->fds[0],
        .doorbell = message->fds[1],
        .pidfd = pidfd,
        .pid = pidfd >= 0 ? process_number(pidfd) : 0,
        .is_host = channel->is_host,
        .only = !contact->is_role,
        .cluster = membership_gate(member),
        .channel = {&member->words[channel->word], status_word(channel->id, STATUS_OPEN)},
        .vitals = member->vitals,
        .releasing = grant_on_releasing,
        .released = grant_on_released,
    };

    struct grant *grant = end.userdata = grant_new(member, channel->id, &end);
    if (!grant)
        return error_no_memory();

    message->n_fds = 0;
    contact->is_declared = channel->route != CONTROL_NO_ROUTE;
    contact->channel = channel->id;
    contact->word = channel->word;
    contact->member = channel->member;

    int r = channel_open(contact->peer, &end);
    if (r < 0)
        grant_on_released(grant);
    return r;
}

int contacts_add_channel(cluster_member *member, struct control_message *message,
                         cluster_peer **ret) {
    const struct control_channel *channel = &message->channel;
    struct contact *contact = contacts_find_role(member, channel);
    int r = 0;

    if (message->fds_dropped)
        r = control_fds_dropped();
    else if (message->n_fds < 2 || channel->word >= member->n_words)
        r = error_set(-EPROTO, "clusterd sent a channel with parts missing");
    else if (!contact)
        r = add_contact(member, channel->role, false, channel->is_host, &contact);
    if (r < 0) {
        contacts_refuse_channel(member, channel->id);
        return r;
    }

    r = connect_contact(member, message, contact);
    if (r < 0 && !contact->is_role)
        peer_retire(contact->peer, -EPROTO, cluster_strerror(r));
    if (r >= 0 && ret)
        *ret = contact->peer;
    return r;
}

void contacts_forget(cluster_member *member, uint64_t channel) {
    for (size_t i = 0; i < member->n_contacts; i++) {
        if (!member->contacts[i].is_role && member->contacts[i].channel == channel) {
            remove_contact(member, &member->contacts[i], NULL);
            return;
        }
    }
}

void contacts_retire(cluster_member *member, int error, const char *reason) {
    grants_end(member);
    for (size_t i = 0; i < member->n_contacts; i++)
        peer_retire(member->contacts[i].peer, error, reason);
}
