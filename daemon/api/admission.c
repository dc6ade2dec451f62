#include "api/admission.h"

#include <stdio.h>
#include <string.h>

#include "api/delivery.h"
#include "api/principal.h"
#include "base/fd.h"
#include "base/process.h"
#include "base/socket.h"
#include "registry/notes.h"
#include "registry/revoke.h"
#include "registry/seating.h"

struct candidate {
    struct session *session;
    struct cluster *cluster; /* with a reference */

    /* Of its role, which a new manifest may change or remove meanwhile. */
    uint64_t role_id;
    uint64_t edition;
    uint8_t sha256[MANIFEST_DIGEST_SIZE];

    struct control_join join;
    int pidfd; /* of the process that attached */
    struct program_check check;
};

static int record_denial(struct session *session, const struct control_join *join, int error) {
    return caller_deny(&session->caller, session->api->registry,
                       join->kind == CONTROL_JOIN_VISIT ? "call" : "join", join->cluster,
                       join->role, error);
}

/* The trail and an operator get the cause. Others can't tell a wrong principal from a wrong name.
 */
static int turn_away(struct session *session, const struct control_join *join, int error) {
    const struct caller *caller = &session->caller;
    char cause[ERROR_TEXT_MAX];

    snprintf(cause, sizeof(cause), "%s", cluster_strerror(record_denial(session, join, error)));
    if (!caller_assess(caller, session->api->registry, NULL).is_operator)
        return error_set(
            -EACCES,
            "permission denied: no role \"%s\" in a cluster \"%s\" admits this process "
            "(uid %u, gid %u); check the names and the role's `principal`, or ask an "
            "operator what `clusterctl events` says",
            join->role, join->cluster, caller->identity.uid, caller->identity.gid);
    if (error != -EACCES)
        return error_set(-EACCES, "%s", cause);
    return error_set(
        -EACCES,
        "permission denied for the role %s of %s: %s; join as the `principal` that the "
        "manifest names, or change it and sign it again",
        join->role, join->cluster, cause);
}

static int find_role(const struct registry *registry, const struct control_join *join,
                     struct role **ret) {
    struct cluster *cluster;

    int r = lookup_cluster(registry, join->cluster, &cluster);
    return r < 0 ? r : lookup_role(cluster, join->role, ret);
}

static int take_seat(struct session *session, const struct control_join *join, struct role *role,
                     struct member *sponsor, int pidfd, pid_t pid) {
    struct identity identity = session->caller.identity;
    struct member *member;

    identity.pid = pid;
    int r = check_generation(role->cluster, join->generation);
    if (r >= 0)
        r = join->kind == CONTROL_JOIN_VISIT
                ? member_admit_visitor(role, sponsor, pidfd, &identity, &member)
                : member_admit(role, pidfd, &identity, &member);
    if (r < 0)
        return record_denial(session, join, r);

    member->dedicated = join->kind == CONTROL_JOIN_PROGRAM;
    member_note(member);
    fd_close(&session->caller.pidfd);
    delivery_link(session, member);
    return 0;
}

static int become_candidate(struct session *session, const struct control_join *join,
                            struct role *role) {
    struct candidate *candidate = malloc(sizeof(*candidate));
    if (!candidate)
        return error_no_memory();

    *candidate = (struct candidate){
        .session = session,
        .cluster = cluster_ref(role->cluster),
        .role_id = role->id,
        .edition = role->edition,
        .join = *join,
        .pidfd = -1,
    };
    memcpy(candidate->sha256, role->spec->principal.sha256, sizeof(candidate->sha256));
    session->candidate = candidate;
    session->state = SESSION_CANDIDATE;
    return 0;
}

static int find_role_to_take(struct session *session, const struct control_join *join,
                             struct role **ret) {
    int r = find_role(session->api->registry, join, ret);

    if (r >= 0)
        r = principal_check(*ret, &session->caller, join, session->nonce);
    return r < 0 ? turn_away(session, join, r) : 0;
}

int admission_on_join(struct session *session, struct control_message *message) {
    const struct control_join *join = &message->join;
    bool visit = join->kind == CONTROL_JOIN_VISIT;
    struct member *sponsor = NULL;
    struct role *role;

    if (order_is_pending(&session->order))
        return error_set(-EBUSY, "a join came before a request was answered");

    int r = charge_request(&session->charge, false);
    if (r < 0)
        return r;

    r = visit ? order_check_call(&session->caller, session->api->registry, join, &role, &sponsor)
              : find_role_to_take(session, join, &role);
    if (r < 0)
        return r;

    if (!visit && role->spec->principal.sha256)
        r = become_candidate(session, join, role);
    else
        r = take_seat(session, join, role, sponsor, session->caller.pidfd,
                      session->caller.identity.pid);
    if (r < 0)
        return r;

    socket_allow_descriptors(session->connection.fd, true);
    journal_commit(&session->api->registry->journal);
    connection_send(&session->connection,
                    &(struct control_message){.type = CONTROL_RESULT, .serial = message->serial});
    if (session->caller.member)
        delivery_send_recall(session);
    return 0;
}

/*
 * Whether the message carries its sender's pidfd. The pidfd is older than the message and its
 * process is there now, so if that has the sender's number, nobody else can have had it meanwhile.
 */
static bool carries_sender(const struct control_message *message) {
    return message->n_fds == 1 && message->sender > 0 &&
           process_number(message->fds[0]) == message->sender;
}

int admission_on_attach(struct session *session, struct control_message *message) {
    struct member *member = session->caller.member;

    if (message->sender != member->identity.pid && member->state != MEMBER_DEPARTED &&
        carries_sender(message)) {
        int r = member_hand_over(member, message->fds[0], message->sender);
        if (r < 0)
            return r;
    }
    delivery_begin(session);
    return 0;
}

static int wrong_program(struct candidate *candidate, const char *why) {
    return turn_away(candidate->session, &candidate->join,
                     error_set(-EACCES, "its principal is a program's sha256, and %s", why));
}

static void on_hashed(struct job *job) {
    struct candidate *candidate = container_of(job, struct candidate, check.job);
    struct session *session = candidate->session;

    session->state = SESSION_CHALLENGED;
    if (candidate->check.cancelled)
        session_close(session);
    else if (candidate->check.result == 1)
        session_challenge(session);
    else
        session_end(session, 0,
                    wrong_program(candidate, candidate->check.result == 0
                                                 ? "this program has another"
                                                 : "clusterd cannot read this program"));
}

int admission_on_candidate(struct session *session, struct control_message *message) {
    struct candidate *candidate = session->candidate;

    if (!carries_sender(message))
        return wrong_program(candidate, "this process is out of clusterd's sight");

    candidate->pidfd = fd_take(&message->fds[0]);
    candidate->check = (struct program_check){
        .job = {.run = program_check_run, .done = on_hashed},
        .pid = message->sender,
        .sha256 = candidate->sha256,
    };
    session->state = SESSION_HASHING;
    worker_submit(session->api->hasher, &candidate->check.job);
    return 0;
}

/*
 * A process could attach, hand the socket to a child, and execute the right program in time for
 * the hash. But then it is that program which would have to answer the challenge.
 */
int admission_on_response(struct session *session, struct control_message *message) {
    struct candidate *candidate = session->candidate;
    const struct program_check *check = &candidate->check;

    if (message->sender != check->pid ||
        sodium_memcmp(message->nonce, session->nonce, CONTROL_NONCE_SIZE) != 0 ||
        !program_check_still_holds(check, candidate->pidfd))
        return wrong_program(candidate, "the process that was checked is not the one that answers");

    struct role *role = cluster_find_role(candidate->cluster, candidate->join.role);
    if (!role || role->id != candidate->role_id || role->edition != candidate->edition)
        return turn_away(
            session, &candidate->join,
            error_set(-EACCES, "the role changed while this process was being checked"));

    int r = take_seat(session, &candidate->join, role, NULL, candidate->pidfd, check->pid);
    if (r < 0)
        return r;

    admission_cancel(session);
    delivery_begin(session);
    return 0;
}

bool admission_cancel(struct session *session) {
    struct candidate *candidate = session->candidate;

    if (session->state == SESSION_HASHING) {
        candidate->check.cancelled = true;
        return false;
    }
    if (candidate) {
        cluster_unref(candidate->cluster);
        fd_close(&candidate->pidfd);
        free(TAKE(session->candidate));
    }
    return true;
}
