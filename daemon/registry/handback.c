#include "registry/handback.h"

#include <fcntl.h>
#include <sys/socket.h>

#include "base/fd.h"
#include "registry/grant.h"
#include "registry/notes.h"

/* Returns STATUS_OPEN if it can go on. The page is written ahead of the journal. */
static enum status_state assess(const struct channel *channel) {
    enum status_state state =
        page_get(&channel->cluster->page, (uint32_t)channel->word, channel->id);

    for (int side = 0; side < SIDE_COUNT && state == STATUS_OPEN; side++) {
        const struct end *end = &channel->ends[side];
        bool can_be_sent = channel->segment >= 0 && end->doorbell >= 0;

        if (end->member->state == MEMBER_DEPARTED)
            state = member_status_for_peers(end->member);
        else if (end->hold == HOLD_NONE && (!can_be_sent || end->member == channel->opener))
            state = STATUS_EXITED;
    }
    return state;
}

void handback_begin(struct channel *channel) {
    enum status_state state = channel->state == CHANNEL_OPEN ? assess(channel) : STATUS_OPEN;

    if (channel->state == CHANNEL_CLOSED)
        channel_prove_if_released(channel);
    if (state != STATUS_OPEN)
        channel_close(channel, state);

    for (int side = 0; side < SIDE_COUNT && channel->state == CHANNEL_OPEN; side++) {
        struct end *end = &channel->ends[side];

        if (end->hold == HOLD_NONE && list_empty(&end->queue))
            list_append(&end->member->undelivered, &end->queue);
    }
}

/* The right file through a descriptor that cannot punch or seal it would spoil the proof. */
static bool is_the_segment(const struct channel *channel, int fd) {
    return stamp_fits_file(&channel->stamp, fd) &&
           (fcntl(fd, F_GETFL) & (O_ACCMODE | O_PATH)) == O_RDWR;
}

static bool is_the_doorbell(const struct end *end, int fd) {
    return stamp_fits_file(&end->stamp, fd) && !(fcntl(fd, F_GETFL) & O_PATH);
}

static int take(struct end *end, int *segment, int *doorbell) {
    struct channel *channel = end->channel;

    if ((*segment >= 0 && !is_the_segment(channel, *segment)) ||
        (*doorbell >= 0 && !is_the_doorbell(end, *doorbell)))
        return error_set(-EBADF, "what %s handed back is not the channel that it was granted",
                         member_role_name(end->member));

    if (channel->segment < 0 && channel->state != CHANNEL_PROVING)
        channel->segment = fd_take(segment);

    /* This is also what wakes a member whose channel has closed since. */
    if (channel->state != CHANNEL_OPEN)
        shutdown(*doorbell, SHUT_RDWR);
    else if (end->doorbell < 0)
        end->doorbell = fd_take(doorbell);
    channel_note(channel);
    return 0;
}

int handback_take(struct member *member, uint64_t id, int *segment, int *doorbell) {
    struct end *end;

    list_for_each (end, &member->ends, node) {
        if (end->channel->id == id && end->in_doubt) {
            int r = take(end, segment, doorbell);

            end_clear_doubt(end);
            return r;
        }
    }
    return 0;
}

void handback_finish(struct member *member) {
    struct end *end;

    list_for_each (end, &member->ends, node) {
        if (end->in_doubt)
            channel_release(member, end->channel->id);
        end_clear_doubt(end);
    }
    grant_missing(member);
}
