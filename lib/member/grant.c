/*
 * What the daemon is told about the channels that it granted. It waits for word that a closed one
 * is unmapped, and during a revoke a member's life depends on that word. So it is sent from
 * whichever thread does the unmapping, without waiting for the membership's own loop.
 *
 * A new daemon needs each segment back to prove it dead, even one that we have let go of. So a
 * grant keeps a descriptor until some daemon is done with the channel, and has cleared its word.
 */
#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

#include "base/fd.h"
#include "control/transport.h"
#include "member/member.h"

struct grant {
    cluster_member *member;
    struct list node; /* in `mapped`, and then in `released` */
    uint64_t channel;
    const _Atomic uint64_t *word; /* NULL if we refused it */
    int segment;
    int doorbell; /* the link's, while that has it */

    bool is_forgotten; /* by the contacts */
    bool is_known;     /* to the present daemon */
    bool is_reported;  /* as released, to the present daemon */
};

static void grant_free(struct grant *grant) {
    list_remove(&grant->node);
    fd_close(&grant->segment);
    free(grant);
}

static int hand_back(struct grant *grant) {
    struct control_message message = {
        .type = CONTROL_HOLDING,
        .id = grant->channel,
        .fds = {grant->segment, grant->doorbell},
        .n_fds = grant->segment < 0 ? 0 : 1 + (grant->doorbell >= 0),
    };

    if (grant->is_known)
        return 0;

    int r = control_send(grant->member->socket, &message);
    grant->is_known = r >= 0;
    return r;
}

static int report(struct grant *grant) {
    struct control_message message = {.type = CONTROL_RELEASED, .id = grant->channel};

    int r = hand_back(grant);
    if (r >= 0 && !grant->is_reported)
        r = control_send(grant->member->socket, &message);

    grant->is_reported = r >= 0;
    return r;
}

/* Hanging up says that we have let go of everything, so no report can be lost at the end. */
static void hang_up_if_done(const cluster_member *member) {
    if (!member->ended || !list_empty(&member->mapped))
        return;

    shutdown(member->socket, SHUT_RDWR);
    successor_refuse_all(member);
}

struct grant *grant_new(cluster_member *member, uint64_t channel, const struct channel_end *end) {
    struct grant *grant = malloc(sizeof(*grant));
    if (!grant)
        return NULL;

    *grant = (struct grant){
        .member = membership_ref(member),
        .channel = channel,
        .word = end ? end->channel.word : NULL,
        .segment = end ? fcntl(end->segment, F_DUPFD_CLOEXEC, 0) : -1,
        .doorbell = end ? end->doorbell : -1,
        .is_known = true,
    };
    pthread_mutex_lock(&member->lock);
    list_append(&member->mapped, &grant->node);
    pthread_mutex_unlock(&member->lock);
    return grant;
}

/* Both members live on, so unless the daemon is asked they would never get another channel. */
void grant_on_releasing(void *userdata, bool starved) {
    struct grant *grant = userdata;

    if (loop_forked(grant->member->loop))
        return;

    pthread_mutex_lock(&grant->member->lock);
    grant->doorbell = -1;
    if (starved && !grant->member->ended)
        control_send(grant->member->socket, &(struct control_message){.type = CONTROL_STARVED});
    pthread_mutex_unlock(&grant->member->lock);
}

void grant_on_released(void *userdata) {
    struct grant *grant = userdata;
    cluster_member *member = grant->member;

    /* In a forked child, the thread that may have held the lock does not exist. */
    if (loop_forked(member->loop)) {
        fd_close(&grant->segment);
        free(grant);
        membership_unref(member);
        return;
    }

    pthread_mutex_lock(&member->lock);
    grant->doorbell = -1;
    list_remove(&grant->node);
    report(grant);
    hang_up_if_done(member);
    if (member->ended) {
        grant_free(grant);
    } else {
        list_append(&member->released, &grant->node);
        eventfd_write(member->bell.fd, 1);
    }
    pthread_mutex_unlock(&member->lock);
    membership_unref(member);
}

bool grants_include(cluster_member *member, uint64_t channel) {
    struct grant *grant;
    bool found = false;

    pthread_mutex_lock(&member->lock);
    list_for_each (grant, &member->mapped, node)
        found |= grant->channel == channel;
    pthread_mutex_unlock(&member->lock);
    return found;
}

void grants_start_over(cluster_member *member) {
    struct grant *grant;

    list_for_each (grant, &member->mapped, node)
        grant->is_known = false;
    list_for_each_safe (grant, &member->released, node)
        grant->is_known = grant->is_reported = false;
}

/* The load pairs with the store in page_return_word(). */
static bool is_settled(const struct grant *grant) {
    return grant->word ? status_word_id(atomic_load(grant->word)) != grant->channel
                       : grant->is_reported;
}

int grants_report(cluster_member *member) {
    struct grant *grant;
    int r = 0;

    pthread_mutex_lock(&member->lock);
    if (member->owes_resume)
        list_for_each (grant, &member->mapped, node)
            if (r >= 0)
                r = hand_back(grant);

    list_for_each_safe (grant, &member->released, node) {
        if (!grant->is_forgotten)
            contacts_forget(member, grant->channel);
        grant->is_forgotten = true;
        if (r >= 0 && !is_settled(grant))
            r = report(grant);
        if (is_settled(grant))
            grant_free(grant);
    }
    pthread_mutex_unlock(&member->lock);
    return r;
}

void grants_end(cluster_member *member) {
    struct grant *grant;

    if (loop_forked(member->loop))
        return;

    pthread_mutex_lock(&member->lock);
    member->ended = true;
    list_for_each_safe (grant, &member->released, node) {
        report(grant);
        grant_free(grant);
    }
    hang_up_if_done(member);
    pthread_mutex_unlock(&member->lock);
}
