#include "registry/member.h"

#include <fcntl.h>
#include <signal.h>
#include <string.h>

#include "base/fd.h"
#include "base/process.h"
#include "registry/channel.h"
#include "registry/gate.h"
#include "registry/grant.h"
#include "registry/notes.h"
#include "registry/recall.h"
#include "registry/revoke.h"

/* A dying process closes its socket just before its exit status is known. Wait for that status. */
#define HANGUP_GRACE_NS (100 * CLUSTER_MSEC)

static const char *const state_names[] = {
    [MEMBER_EXPECTED] = "expected",
    [MEMBER_JOINED] = "joined",
    [MEMBER_DEPARTED] = "departed",
};

static const struct {
    const char *name;
    enum status_state channels; /* what its peers read */
    int error;                  /* what it is told itself */
} departures[] = {
    [DEPARTURE_LEFT] = {"left", STATUS_EXITED, -ESHUTDOWN},
    [DEPARTURE_EXITED] = {"exited", STATUS_EXITED, -ESHUTDOWN},
    [DEPARTURE_CRASHED] = {"crashed", STATUS_CRASHED, -ECONNRESET},
    [DEPARTURE_REVOKED] = {"revoked", STATUS_REVOKED, -EKEYREVOKED},
};

const char *member_state_name(enum member_state state) {
    return state_names[state];
}

int member_error(const struct member *member) {
    return departures[member->departure].error;
}

enum status_state member_status_for_peers(const struct member *member) {
    return departures[member->departure].channels;
}

static void emit(const struct member *member, enum event_kind kind, json_t *more) {
    json_t *fields = json_pack("{ss si sI si}", "role", member_role_name(member), "instance",
                               member->seat ? member->seat->index : 0, "incarnation",
                               (json_int_t)member->incarnation, "pid", member->identity.pid);

    json_object_update_new(fields, more);
    cluster_emit(member->cluster, kind, fields);
}

static void on_hangup(struct alarm *alarm) {
    member_depart(container_of(alarm, struct member, hangup), DEPARTURE_CRASHED, NULL);
}

struct member *member_new(struct cluster *cluster) {
    struct member *member = malloc(sizeof(*member));
    if (!member)
        return NULL;

    *member = (struct member){
        .cluster = cluster_ref(cluster),
        .references = 1,
        .id = ++cluster->registry->last_id,
        .pidfd = -1,
        .wrapper_pidfd = -1,
    };
    list_append(&cluster->members, &member->node);
    list_init(&member->ends);
    list_init(&member->undelivered);
    alarm_init(&member->hangup, cluster->registry->reactor, on_hangup);
    return member;
}

struct member *member_ref(struct member *member) {
    member->references++;
    return member;
}

static void drop_process(struct member *member) {
    source_stop(&member->death);
    fd_close(&member->pidfd);
}

void member_unref(struct member *member) {
    if (!member || --member->references > 0)
        return;

    journal_strike(&member->entry);
    recall_remove(member);
    drop_process(member);
    alarm_cancel(&member->hangup);
    list_remove(&member->node);
    member_unref(member->sponsor);
    cluster_unref(member->cluster);
    free(member->reason);
    free(member);
}

void member_notify(struct member *member) {
    if (member->link)
        member->link->changed(member->link);
}

void member_take_seat(struct member *member, struct seat *seat) {
    member_ref(member);
    member->seat = seat;
    if (seat) {
        seat->member = member;
        member->incarnation = ++seat->incarnations;
        seat_note(seat);
    }
    member_note(member);
}

void member_join(struct member *member) {
    struct role *role = member_role(member);

    if (member->state != MEMBER_EXPECTED)
        return;

    member->state = MEMBER_JOINED;
    member_note(member);
    emit(member, EVENT_JOIN,
         json_pack("{sI sI}", "uid", (json_int_t)member->identity.uid, "gid",
                   (json_int_t)member->identity.gid));
    if (!role)
        return;

    role->has_joined = true;
    role_note(role);
    grant_member(member);
    member->cluster->registry->supervision->joined(member->seat);
    gate_review(member->cluster);
}

void member_attach(struct member *member) {
    member->attached = true;
    member_note(member);
    member_join(member);
    revoke_review(member->cluster);
}

static void end_visits(const struct member *sponsor) {
    struct member *visitor;

    list_for_each_safe (visitor, &sponsor->cluster->members, node)
        if (visitor->sponsor == sponsor)
            member_depart(visitor, sponsor->departure, sponsor->reason);
}

void member_depart(struct member *member, enum departure departure, const char *reason) {
    bool had_joined = member->state == MEMBER_JOINED;

    if (member->state == MEMBER_DEPARTED)
        return;

    member->state = MEMBER_DEPARTED;
    member->departure = departure;
    member->reason = reason ? strdup(reason) : NULL;
    member_note(member);
    alarm_cancel(&member->hangup);
    fd_close(&member->wrapper_pidfd);
    if (member->seat) {
        member->seat->member = NULL;
        end_visits(member);
    }

    channel_close_all(member, member_status_for_peers(member));
    if (!member->link)
        channel_release_all(member);
    member_notify(member);

    if (had_joined)
        emit(member, EVENT_DEPARTURE, json_pack("{ss}", "how", departures[departure].name));
    if (departure == DEPARTURE_CRASHED && member->seat && member->seat->supervision)
        member->cluster->registry->supervision->crashed(member->seat);
    gate_review(member->cluster);
    member_unref(member);
}

static void bury(struct member *member, enum departure departure) {
    member_ref(member);
    drop_process(member);
    member_note(member);
    member_depart(member, departure, NULL);
    channel_release_all(member);
    member_notify(member);
    revoke_review(member->cluster);
    member_unref(member);
}

bool member_has_input(const struct member *member) {
    return member->link && member->link->has_input(member->link);
}

static void on_death(struct source *source, uint32_t events) {
    struct member *member = container_of(source, struct member, death);

    /* Its last words may say that it left. A child that goes on talking gets only the grace. */
    if (member->state == MEMBER_DEPARTED || !member_has_input(member))
        bury(member, member->attached ? DEPARTURE_CRASHED : DEPARTURE_EXITED);
    else if (list_empty(&member->hangup.node))
        alarm_set_after(&member->hangup, HANGUP_GRACE_NS);
}

int member_hold_process(struct member *member, int pidfd) {
    int own = fcntl(pidfd, F_DUPFD_CLOEXEC, 0);
    if (own < 0)
        return error_errno("cannot hold the process of %s", member_role_name(member));

    drop_process(member);
    member->pidfd = own;
    member->stamp = stamp_process(own, member->identity.pid);
    member_note(member);
    if (!member->is_watched)
        return 0;
    return source_start(&member->death, member->cluster->registry->reactor, own, POLLIN, on_death);
}

int member_expect(struct seat *seat, int line, struct member **ret) {
    CLEANUP(fd_close) int socket = line;
    struct registry_front *front = seat->role->cluster->registry->front;

    CLEANUP(member_unrefp) struct member *member = member_new(seat->role->cluster);
    if (!member)
        return error_no_memory();

    member->seat = seat;
    int r = front->connect(front, member, fd_take(&socket));
    if (r < 0)
        return r;

    member->dedicated = true;
    member_take_seat(member, seat);
    gate_start_clock(seat->role);
    gate_review(member->cluster);
    *ret = TAKE(member);
    return 0;
}

int member_spawned(struct member *member, int pidfd, const struct identity *identity) {
    member->identity = *identity;
    return member_hold_process(member, pidfd);
}

void member_exited(struct member *member, enum departure departure) {
    /* If a descendant took over, its own death is the one that unmaps the channels. */
    if (member->death.reactor)
        member_depart(member, departure, NULL);
    else
        bury(member, departure);
}

int member_hand_over(struct member *member, int pidfd, pid_t pid) {
    member->wrapper_pid = member->identity.pid;
    member->wrapper_pidfd = fd_take(&member->pidfd);
    member->wrapper_stamp = member->stamp;
    member->identity.pid = pid;
    member->is_watched = true;

    int r = member_hold_process(member, pidfd);
    if (r < 0)
        member_depart(member, DEPARTURE_CRASHED, NULL);
    return r;
}

void member_hang_up(struct member *member) {
    member->link = NULL;
    recall_remove(member);

    /* A program that never used the socket may well close it, and is a member all the same. */
    if (member->state == MEMBER_DEPARTED)
        channel_release_all(member);
    else if (member->attached && !member->death.reactor)
        alarm_set_after(&member->hangup, HANGUP_GRACE_NS);
    else if (member->attached || !member->dedicated)
        member_depart(member, DEPARTURE_CRASHED, NULL);
    revoke_review(member->cluster);
}

bool member_kill(struct member *member) {
    if (member->killed || member->pidfd < 0)
        return member->killed;

    int r = process_signal(member->pidfd, SIGKILL);
    member->killed = r >= 0;
    member_note(member);
    return member->killed || r == -ESRCH;
}

void member_abandon_all(struct cluster *cluster) {
    struct member *member;

    list_for_each_safe (member, &cluster->members, node) {
        member_notify(member);
        member_depart(member, DEPARTURE_EXITED, NULL);
    }
}
