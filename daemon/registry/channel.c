#include "registry/channel.h"

#include <stdio.h>
#include <sys/socket.h>

#include "base/fd.h"
#include "base/socket.h"
#include "loop/log.h"
#include "registry/notes.h"
#include "registry/revoke.h"
#include "segment/channel.h"

#define OPEN_RETRY_NS CLUSTER_SEC

/* Refused proofs are tried again after 10 ms, 20 ms and so on, for ten seconds in all. */
#define PROOF_RETRY_NS    (10 * CLUSTER_MSEC)
#define REFUSALS_SETTLING 5 /* a dying process may take this many to drop its mappings */
#define REFUSALS_SUSPECT  3 /* after which we blame those whose mappings we cannot see */
#define REFUSALS_MAX      10

enum channel_event {
    ON_CLOSE,
    ON_RELEASE,
    ON_RETRY,
    ON_PROOF,
    CHANNEL_EVENT_COUNT,
};

static void dispatch(struct channel *channel, enum channel_event event);

static void release_resources(struct channel *channel) {
    if (channel->word >= 0)
        page_return_word(&channel->cluster->page, (uint32_t)channel->word);
    channel->word = -1;
    fd_close(&channel->segment);
    for (int side = 0; side < SIDE_COUNT; side++)
        fd_close(&channel->ends[side].doorbell);
}

void channel_free(struct channel *channel) {
    journal_strike(&channel->entry);
    release_resources(channel);
    alarm_cancel(&channel->retry);
    list_remove(&channel->node);
    channel->cluster->registry->n_channels--;
    revoke_review(channel->cluster);

    for (int side = 0; side < SIDE_COUNT; side++) {
        struct end *end = &channel->ends[side];

        list_remove(&end->node);
        list_remove(&end->queue);
        member_notify(end->member);
        member_unref(end->member);
    }
    free(channel);
}

static int acquire_resources(struct channel *channel) {
    char name[3 * CONTROL_NAME_SIZE];
    int doorbell[SIDE_COUNT];

    channel->word = page_take_word(&channel->cluster->page, channel->id);
    if (channel->word < 0)
        return channel->word;

    snprintf(name, sizeof(name), "%s:%s:%s", channel->cluster->name,
             member_role_name(channel->ends[SIDE_HOST].member),
             member_role_name(channel->ends[SIDE_GUEST].member));
    int segment = channel_segment_create(name, channel->route ? channel->route->max_payload : 0);
    if (segment < 0)
        return segment;
    channel->segment = segment;
    meter_start(channel);
    channel->stamp = stamp_memfd(segment);

    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0, doorbell) < 0)
        return error_errno("cannot create a doorbell");
    for (int side = 0; side < SIDE_COUNT; side++) {
        socket_allow_descriptors(doorbell[side], false);
        channel->ends[side].doorbell = doorbell[side];
        channel->ends[side].stamp = stamp_file(doorbell[side]);
    }
    return 0;
}

int channel_realize(struct channel *channel) {
    int r = acquire_resources(channel);
    if (r < 0) {
        release_resources(channel);
        return r;
    }

    channel->state = CHANNEL_OPEN;
    channel_note(channel);
    for (int side = 0; side < SIDE_COUNT; side++) {
        struct end *end = &channel->ends[side];

        if (end->member != channel->opener) {
            list_append(&end->member->undelivered, &end->queue);
            member_notify(end->member);
        }
    }
    return 0;
}

void channel_realize_in_time(struct channel *channel) {
    int r = channel_realize(channel);
    if (r >= 0)
        return;

    /* The alarm has a deadline only once it has been set: complain the first time. */
    if (channel->retry.deadline_ns == 0)
        log_line("%s: the channel from %s to %s has to wait: %s", channel->cluster->name,
                 member_role_name(channel->ends[SIDE_HOST].member),
                 member_role_name(channel->ends[SIDE_GUEST].member), cluster_strerror(r));
    alarm_set_after(&channel->retry, OPEN_RETRY_NS);
}

void end_delivered(struct end *end) {
    list_remove(&end->queue);
    end->hold = HOLD_GRANTED;
    end->was_sent = true;
    channel_note(end->channel);
}

static void on_proof(struct job *job) {
    dispatch(container_of(job, struct channel, proof.job), ON_PROOF);
}

/* A segment that only one member can have been sent is that member's own memory at most. */
static bool was_shared(const struct channel *channel) {
    return channel->ends[SIDE_HOST].was_sent && channel->ends[SIDE_GUEST].was_sent;
}

static void prove(struct channel *channel) {
    meter_finish(channel);
    channel->state = CHANNEL_PROVING;
    channel->proof = (struct proof){
        .job = {.run = proof_run, .done = on_proof},
        .segment = channel->segment,
        .may_be_lost = channel->is_gone || !was_shared(channel),
    };
    for (int side = 0; side < SIDE_COUNT; side++) {
        const struct member *member = channel->ends[side].member;

        if (member->pidfd >= 0)
            channel->proof.suspects[side] = member->identity.pid > 0 ? member->identity.pid : -1;
    }
    alarm_cancel(&channel->retry);
    worker_submit(channel->cluster->registry->prover, &channel->proof.job);
}

bool end_may_hand_back(const struct end *end) {
    return end->in_doubt && end->member->link && end->channel->segment < 0 &&
           !end->channel->is_gone;
}

void channel_prove_if_released(struct channel *channel) {
    for (int side = 0; side < SIDE_COUNT; side++)
        if (channel->ends[side].hold != HOLD_NONE || end_may_hand_back(&channel->ends[side]))
            return;
    prove(channel);
}

void end_clear_doubt(struct end *end) {
    end->in_doubt = false;
    if (end->channel->state == CHANNEL_CLOSED)
        channel_prove_if_released(end->channel);
}

/* The word is stored before the doorbell wakes anybody to read it. */
static void shut(struct channel *channel) {
    channel->state = CHANNEL_CLOSED;
    page_set(&channel->cluster->page, (uint32_t)channel->word, channel->id, channel->closed_as);
    shutdown(
        channel->ends[channel->ends[SIDE_HOST].doorbell >= 0 ? SIDE_HOST : SIDE_GUEST].doorbell,
        SHUT_RDWR);

    for (int side = 0; side < SIDE_COUNT; side++) {
        list_remove(&channel->ends[side].queue);
        fd_close(&channel->ends[side].doorbell);
    }
    channel_prove_if_released(channel);
}

static void emit_proof(const struct channel *channel, bool proven) {
    json_t *killed = json_array();

    for (int side = 0; side < SIDE_COUNT; side++) {
        const struct end *end = &channel->ends[side];

        if (end->condemned && end->member->killed)
            json_array_append_new(killed, json_string(member_role_name(end->member)));
    }
    cluster_emit(channel->cluster, EVENT_PROOF,
                 json_pack("{ss ss sb so}", "host",
                           member_role_name(channel->ends[SIDE_HOST].member), "guest",
                           member_role_name(channel->ends[SIDE_GUEST].member), "proven", proven,
                           "killed", killed));
}

static void mark_unproven(const struct channel *channel) {
    channel->cluster->unproven = true;
    cluster_note(channel->cluster);
    if (channel->route) {
        channel->route->unproven = true;
        route_note(channel->route);
    }
    for (int side = 0; side < SIDE_COUNT; side++) {
        struct role *role = member_liable_role(channel->ends[side].member);

        if (role) {
            role->unproven = true;
            role_note(role);
        }
    }
}

static void conclude(struct channel *channel, bool proven) {
    const char *host = member_role_name(channel->ends[SIDE_HOST].member);
    const char *guest = member_role_name(channel->ends[SIDE_GUEST].member);

    if (!proven) {
        mark_unproven(channel);
        log_line("%s: the closed channel from %s to %s %s, so somebody may still "
                 "share it; end the processes that those members started",
                 channel->cluster->name, host, guest,
                 channel->segment < 0 ? "was lost with the last clusterd" : "cannot be sealed");
    }
    if (!proven || channel->owes_event)
        emit_proof(channel, proven);

    /* Once its word is cleared, nobody could give it to a daemon that still wanted to prove it. */
    journal_strike(&channel->entry);
    cluster_commit(channel->cluster);
    for (int side = 0; side < SIDE_COUNT; side++)
        channel->ends[side].member->has_settled = true;
    channel_free(channel);
}

/* Returns whether any member is to blame. */
static bool assign_blame(struct channel *channel) {
    const enum proof_mapping *mappings = channel->proof.mappings;
    bool seen = mappings[SIDE_HOST] == PROOF_MAPPED || mappings[SIDE_GUEST] == PROOF_MAPPED;
    bool guess = !seen && channel->refusals >= REFUSALS_SUSPECT;
    bool any = false;

    for (int side = 0; side < SIDE_COUNT; side++) {
        struct end *end = &channel->ends[side];
        bool blamed = end->member->pidfd >= 0 &&
                      (mappings[side] == PROOF_MAPPED || (mappings[side] == PROOF_HIDDEN && guess));

        end->hold = blamed ? HOLD_DEFIANT : HOLD_NONE;
        end->suspect = !seen || mappings[side] == PROOF_MAPPED;
        any |= blamed;
    }
    return any;
}

static void kill_condemned(struct channel *channel) {
    for (int side = 0; side < SIDE_COUNT; side++)
        if (channel->ends[side].condemned && channel->ends[side].hold == HOLD_DEFIANT)
            member_kill(channel->ends[side].member);
}

/* A spoilt segment will never be proven, but is kept while one of its members may still map it. */
static bool is_final(const struct proof *proof) {
    return proof->result == PROOF_HOLDS ||
           (proof->result == PROOF_SPOILT && proof->mappings[SIDE_HOST] == PROOF_UNMAPPED &&
            proof->mappings[SIDE_GUEST] == PROOF_UNMAPPED);
}

static void judge(struct channel *channel) {
    if (channel->abandoned) {
        channel_free(channel);
        return;
    }
    if (is_final(&channel->proof)) {
        conclude(channel, channel->proof.result == PROOF_HOLDS);
        return;
    }

    channel->state = CHANNEL_REFUSED;
    channel->refusals++;
    revoke_review(channel->cluster);

    /* With somebody to blame it is worth keeping: a revoke can kill them, and they may die. */
    bool blamed = assign_blame(channel);
    kill_condemned(channel);
    if (channel->refusals <= REFUSALS_MAX)
        alarm_set_after(&channel->retry, PROOF_RETRY_NS << (channel->refusals - 1));
    else if (!blamed)
        conclude(channel, false);
}

static void prove_afresh(struct channel *channel) {
    channel->refusals = 0;
    prove(channel);
}

/* clang-format off */
static void (*const transitions[CHANNEL_STATE_COUNT][CHANNEL_EVENT_COUNT])(struct channel *) = {
    [CHANNEL_PLANNED] = {[ON_CLOSE] = channel_free, [ON_RETRY] = channel_realize_in_time},
    [CHANNEL_OPEN]    = {[ON_CLOSE] = shut,         [ON_RELEASE] = shut},
    [CHANNEL_CLOSED]  = {[ON_RELEASE] = channel_prove_if_released},
    [CHANNEL_PROVING] = {[ON_PROOF] = judge},
    [CHANNEL_REFUSED] = {[ON_RETRY] = prove,        [ON_RELEASE] = prove_afresh},
};
/* clang-format on */

static void dispatch(struct channel *channel, enum channel_event event) {
    channel_note(channel);
    if (transitions[channel->state][event])
        transitions[channel->state][event](channel);
}

static void on_retry(struct alarm *alarm) {
    dispatch(container_of(alarm, struct channel, retry), ON_RETRY);
}

struct channel *channel_new(struct route *route, struct member *const members[SIDE_COUNT]) {
    struct cluster *cluster = members[SIDE_HOST]->cluster;

    struct channel *channel = malloc(sizeof(*channel));
    if (!channel)
        return NULL;

    *channel = (struct channel){
        .cluster = cluster,
        .id = ++cluster->registry->last_id,
        .route = route,
        .closed_as = STATUS_EXITED,
        .segment = -1,
        .word = -1,
    };
    for (int side = 0; side < SIDE_COUNT; side++) {
        struct end *end = &channel->ends[side];

        *end =
            (struct end){.channel = channel, .member = member_ref(members[side]), .doorbell = -1};
        list_append(&end->member->ends, &end->node);
        list_init(&end->queue);
    }
    alarm_init(&channel->retry, cluster->registry->reactor, on_retry);
    list_append(&cluster->channels, &channel->node);
    cluster->registry->n_channels++;
    return channel;
}

void channel_stop_traffic(struct channel *channel) {
    if (channel->word >= 0)
        page_set(&channel->cluster->page, (uint32_t)channel->word, channel->id, STATUS_REVOKED);
}

void channel_close(struct channel *channel, enum status_state how) {
    channel->closed_as = how;
    dispatch(channel, ON_CLOSE);
}

void channel_close_all(struct member *member, enum status_state how) {
    struct end *end;

    list_for_each_safe (end, &member->ends, node)
        channel_close(end->channel, how);
}

static void end_release(struct end *end) {
    if (end->hold == HOLD_NONE)
        return;

    end->hold = HOLD_NONE;
    dispatch(end->channel, ON_RELEASE);
    revoke_review(end->member->cluster);
}

/* A defiant member's word counts for nothing. Only its death does. */
void channel_release(struct member *member, uint64_t id) {
    struct end *end;

    list_for_each (end, &member->ends, node) {
        if (end->channel->id == id && end->hold == HOLD_GRANTED) {
            end_release(end);
            return;
        }
    }
}

void channel_release_all(struct member *member) {
    struct end *end;

    list_for_each (end, &member->ends, node) {
        end_clear_doubt(end);
        if (end->hold == HOLD_GRANTED || member->pidfd < 0)
            end_release(end);
    }
}

bool channel_is_settling(const struct channel *channel) {
    return channel->state == CHANNEL_PROVING ||
           (channel->state == CHANNEL_REFUSED && channel->refusals <= REFUSALS_SETTLING);
}

void channel_retry_proof(struct channel *channel) {
    for (int side = 0; side < SIDE_COUNT; side++)
        if (channel->ends[side].hold == HOLD_DEFIANT)
            channel->ends[side].hold = HOLD_NONE;
    if (channel->state == CHANNEL_REFUSED)
        prove_afresh(channel);
}

void channel_abandon_all(struct cluster *cluster) {
    struct channel *channel;

    list_for_each_safe (channel, &cluster->channels, node) {
        if (channel->owes_event)
            emit_proof(channel, false);
        channel->abandoned = true;
        if (channel->state != CHANNEL_PROVING)
            channel_free(channel);
    }
}
