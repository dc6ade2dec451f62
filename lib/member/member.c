/* A membership's life, and what its user can ask of it. */
#include "member/member.h"

#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include <cluster/peer.h>

#include "base/error.h"
#include "base/fd.h"
#include "control/transport.h"

static void on_loop_freed(struct tenant *tenant) {
    cluster_member *member = container_of(tenant, cluster_member, tenant);

    membership_end(member, -ESHUTDOWN, "its loop was freed", true);
    if (loop_own_tenant(member->loop) == tenant) {
        loop_set_own_tenant(member->loop, NULL);
        cluster_member_free(member);
    }
}

int membership_new(cluster_loop *loop, int socket, const cluster_member_options *options,
                   cluster_member **ret) {
    cluster_member *member = malloc(sizeof(*member));
    if (!member) {
        fd_close(&socket);
        return error_no_memory();
    }

    *member = (cluster_member){
        .references = 1,
        .loop = loop_ref(loop),
        .timeout_ns = options->timeout_ns,
        .wait_ns = options->wait_ns,
        .vitals_page = -1,
        .socket = socket,
        .lock = PTHREAD_MUTEX_INITIALIZER,
    };
    line_init(member);
    list_init(&member->mapped);
    list_init(&member->released);
    tenant_add(loop, &member->tenant, on_loop_freed);
    *ret = member;
    return 0;
}

cluster_member *membership_ref(cluster_member *member) {
    atomic_fetch_add(&member->references, 1);
    return member;
}

void membership_unref(cluster_member *member) {
    if (atomic_fetch_sub(&member->references, 1) > 1)
        return;

    /* A forked child never had the page, and may have something else at its address. */
    if (member->words && !loop_forked(member->loop))
        munmap((void *)member->words, member->n_words * sizeof(uint64_t));
    membership_unmap_watchdog(member);
    fd_close(&member->socket);
    fd_close(&member->recall.fd);
    fd_close(&member->recall_file);
    fd_close(&member->bell.fd);
    loop_unref(member->loop);
    free(member->reason);
    free(member);
}

/* A new daemon calls and then looks for the mark, so it either finds that or is told. */
static void take_leave(cluster_member *member, int error, bool tell_daemon) {
    if (error == -ESHUTDOWN || error == -EKEYREVOKED)
        successor_leave_word(member);
    successor_answer(member);
    if (tell_daemon)
        control_send(member->socket, &(struct control_message){.type = CONTROL_LEAVE});
}

void membership_end(cluster_member *member, int error, const char *reason, bool tell_daemon) {
    bool orderly = error == -EKEYREVOKED || error == -ESHUTDOWN;

    if (member->status < 0)
        return;

    member->status = error;
    member->reason = strdup(reason);
    line_stop(member);
    if (!loop_forked(member->loop))
        take_leave(member, error, tell_daemon);
    contacts_retire(member, error == -EKEYREVOKED ? error : -ESHUTDOWN, reason);
    tenant_finish(member->loop, &member->tenant, orderly ? 0 : error, reason);
}

void cluster_member_free(cluster_member *member) {
    if (!member)
        return;

    membership_end(member, -ESHUTDOWN, "it left", true);
    tenant_remove(&member->tenant);
    for (size_t i = 0; i < member->n_contacts; i++)
        cluster_peer_unref(member->contacts[i].peer);
    free(member->contacts);
    free(member->crowds);
    membership_unref(member);
}

struct status_gate membership_gate(const cluster_member *member) {
    return (struct status_gate){&member->words[member->welcome.word],
                                status_word(member->welcome.generation, STATUS_OPEN)};
}

int cluster_member_status(const cluster_member *member) {
    require_argument(member);

    if (loop_forked(member->loop))
        return loop_check(member->loop);
    if (member->status < 0)
        return error_set(member->status, "%s",
                         member->reason ? member->reason : error_describe(member->status));

    /* A call can fail on this word before the loop has read the daemon's message about it. */
    struct status_gate gate = membership_gate(member);
    if (status_gate_state(&gate) != STATUS_OPEN)
        return error_set(-EKEYREVOKED, "%s was revoked", member->welcome.cluster);
    return 0;
}

const char *cluster_member_cluster(const cluster_member *member) {
    return member->welcome.cluster;
}

const char *cluster_member_role(const cluster_member *member) {
    return member->welcome.role;
}

uint64_t cluster_member_generation(const cluster_member *member) {
    return member->welcome.generation;
}

int cluster_member_peer(cluster_member *member, const char *role, cluster_peer **ret) {
    require_argument(member && role && ret);

    for (size_t i = 0; i < member->n_contacts; i++) {
        const struct contact *contact = &member->contacts[i];

        if (contact->is_role && strcmp(cluster_peer_name(contact->peer), role) == 0) {
            *ret = cluster_peer_ref(contacts_find_serving(member, contact)->peer);
            return 0;
        }
    }
    for (size_t i = 0; i < member->n_crowds; i++)
        if (strcmp(member->crowds[i], role) == 0)
            return error_set(-ENOTUNIQ,
                             "the role %s has instances, each of them a peer of its own; take them "
                             "from cluster_loop_on_peer() or cluster_member_peer_at()",
                             role);
    return error_set(-ENOENT, "%s has no channel to a role %s in %s; declare one under `channels`",
                     member->welcome.role, role, member->welcome.cluster);
}

int cluster_member_peer_at(cluster_member *member, size_t index, cluster_peer **ret) {
    require_argument(member && ret);

    if (index >= member->n_contacts)
        return error_set(-ENOENT, "%s has only %zu peers", member->welcome.role,
                         member->n_contacts);

    *ret = cluster_peer_ref(member->contacts[index].peer);
    return 0;
}

bool cluster_member_is_host(const cluster_member *member, const cluster_peer *peer) {
    const struct contact *contact = member ? contacts_find(member, peer) : NULL;

    return contact && contact->is_host;
}

int cluster_member_open_channel(cluster_member *member, const cluster_peer *beside,
                                cluster_peer **ret) {
    CLEANUP(control_message_deinit) struct control_message answer = {0};
    cluster_peer *peer = NULL;

    require_argument(member && beside && ret);

    const struct contact *contact = contacts_find(member, beside);
    if (!contact)
        return error_set(-ENOTCONN, "%s is not among the present peers of %s",
                         cluster_peer_name(beside), member->welcome.role);

    struct control_message question = {.type = CONTROL_OPEN, .id = contact->member};
    int r = line_ask(member, &question, CONTROL_CHANNEL, &answer);
    if (answer.type == CONTROL_CHANNEL)
        r = contacts_add_channel(member, &answer, &peer);
    if (r < 0)
        return r;

    *ret = cluster_peer_ref(peer);
    return 0;
}

/* With `guest`, `role` is its host. With neither, it is the whole cluster. */
static int ask_to_revoke(cluster_member *member, const char *role, const char *guest,
                         const char *reason) {
    CLEANUP(control_message_deinit) struct control_message answer = {0};
    struct control_message question = {.type = CONTROL_REQUEST, .request.operation = "revoke"};
    struct control_request *request = &question.request;

    memcpy(request->cluster, member->welcome.cluster, sizeof(request->cluster));
    snprintf(request->text, sizeof(request->text), "%s", reason ? reason : "");

    int r = cluster_member_status(member);
    if (r >= 0)
        r = control_set_name(request->role, role, "role");
    if (r >= 0)
        r = control_set_name(request->guest, guest, "role");
    if (r < 0)
        return r;

    /* One that names this member ends its membership before the answer comes. */
    bool names_us = !guest && (!role || strcmp(role, member->welcome.role) == 0);
    r = line_ask(member, &question, CONTROL_RESULT, &answer);
    return r == -EKEYREVOKED && names_us ? 0 : r;
}

int cluster_member_revoke(cluster_member *member, const char *reason) {
    require_argument(member);

    return ask_to_revoke(member, NULL, NULL, reason);
}

int cluster_member_revoke_role(cluster_member *member, const char *role, const char *reason) {
    require_argument(member && role && role[0] != '\0');

    return ask_to_revoke(member, role, NULL, reason);
}

int cluster_member_revoke_channel(cluster_member *member, const char *host, const char *guest,
                                  const char *reason) {
    require_argument(member && host && host[0] != '\0' && guest && guest[0] != '\0');

    return ask_to_revoke(member, host, guest, reason);
}
