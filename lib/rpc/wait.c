/*
 * How a loop waits, from cheap to thorough:
 *
 *   1. Look at the rings of the links that are awake.
 *   2. Spin on them, for as long as spinning has been paying.
 *   3. With a single link, nap on its futex, which wakes faster than a descriptor.
 *   4. Put every link to rest and sleep on descriptors, with no timer of our own.
 *
 * A busy loop never gets past 2, so it polls its descriptors once per tick of the coarse clock.
 */
#include "base/clock.h"
#include "base/cpu.h"
#include "base/text.h"
#include "rpc/link.h"
#include "segment/wake.h"

/* Longer than a sleeping peer takes to wake, or two sleepers would never get back to spinning. */
#define SPIN_NS 60000

/* A large payload keeps the peer busy for longer. This is slower than any memory. */
#define BULK_BYTES_PER_NS 4
#define BULK_NS_MAX       CLUSTER_MSEC

#define GLANCES_PER_LOOK     16
#define LOOKS_PER_CLOCK_READ 4
#define SPIN_CREDIT_MAX      4
#define SPIN_BACKOFF_MAX     256

/* A futex hears neither a death nor a revoke, so a nap is how late they can be noticed. */
#define NAP_NS CLUSTER_MSEC

#define NAP_STREAK 32

/* Takes turns by rotating the list, which is safe whatever a handler does to it. */
static inline struct link *next_awake(cluster_loop *loop) {
    struct link *link = list_first(&loop->awake, struct link, awake_node);

    if (loop->awake_count > 1) {
        list_remove(&link->awake_node);
        list_append(&loop->awake, &link->awake_node);
    }
    return link;
}

static inline bool look(cluster_loop *loop) {
    /* Only a hint: the inbox has its lock, and a post also makes the descriptor readable. */
    bool found = atomic_load_explicit(&loop->has_tasks, memory_order_relaxed);

    if (unlikely(found))
        loop_run_tasks(loop);
    for (unsigned n = loop->awake_count; n > 0 && loop->awake_count > 0; n--)
        found |= link_poll(next_awake(loop));
    return found;
}

/* Rests all links, or those with no traffic since the last time. False if one had work. */
static bool rest(cluster_loop *loop, bool all) {
    bool rested = true;

    for (unsigned n = loop->awake_count; n > 0 && loop->awake_count > 0; n--) {
        struct link *link = next_awake(loop);

        if (link->active && !all)
            link->active = false;
        else
            rested &= link_rest(link);
    }
    return rested && !loop->has_tasks;
}

static bool spin_is_worth_trying(struct spin_record *record) {
    if (record->pause == 0)
        return true;
    record->pause--;
    return false;
}

static void spin_note(struct spin_record *record, bool paid) {
    if (paid) {
        record->credit = min_u64(record->credit + 1, SPIN_CREDIT_MAX);
        record->backoff = 0;
    } else if (record->credit > 0) {
        record->credit--;
    } else {
        /* Perhaps the peer is idle, or needs this very core to answer. */
        record->backoff = min_u64(2 * record->backoff + 1, SPIN_BACKOFF_MAX);
        record->pause = record->backoff;
    }
}

/* Waits a little, or until a link stirs. The less it touches, the sooner a sender has the line. */
static inline void glance(const cluster_loop *loop) {
    const struct link *link;

    for (unsigned i = 0; i < GLANCES_PER_LOOK; i++) {
        cpu_relax();
        list_for_each (link, &loop->awake, awake_node) {
            if (link_stirs(link))
                return;
        }
    }
}

static bool spin(cluster_loop *loop) {
    uint64_t span_ns = SPIN_NS + min_u64(loop->bulk / BULK_BYTES_PER_NS, BULK_NS_MAX);
    uint64_t until_ns = 0;

    loop->bulk = 0;
    if (!spin_is_worth_trying(&loop->spin))
        return false;

    for (;;) {
        for (unsigned i = 0; i < LOOKS_PER_CLOCK_READ; i++) {
            glance(loop);
            if (look(loop)) {
                spin_note(&loop->spin, true);
                return true;
            }
        }

        uint64_t now = clock_now_ns();
        until_ns = until_ns ?: now + span_ns;
        if (now >= until_ns) {
            spin_note(&loop->spin, false);
            return false;
        }
    }
}

/*
 * A timeout that ends before the kernel's next tick has to be set in the hardware and taken out
 * again, which is a third of a round trip on a shared core. So once many naps in a row have found
 * work while spinning does not pay, they may last a tick longer.
 */
static uint64_t nap_length(const cluster_loop *loop) {
    struct timespec tick = {0};

    if (loop->good_naps == NAP_STREAK && loop->spin.pause > 0)
        clock_getres(CLOCK_MONOTONIC_COARSE, &tick);
    return NAP_NS + (uint64_t)tick.tv_nsec;
}

static bool nap(cluster_loop *loop, uint64_t deadline_ns) {
    struct link *link = list_first(&loop->awake, struct link, awake_node);

    if (!link || loop->links.next != loop->links.prev || !link_can_nap(link))
        return false;

    uint64_t now = clock_now_ns();
    uint64_t until_ns = min_u64(deadline_ns, events_next_deadline(loop));
    bool found = until_ns > now && link_nap(link, min_u64(until_ns - now, nap_length(loop)));

    loop->good_naps = found ? min_u64(loop->good_naps + 1, NAP_STREAK) : 0;
    return found;
}

static int serve_events(cluster_loop *loop, struct wait *wait, bool may_sleep) {
    int served = events_serve(loop, may_sleep ? wait->deadline_ns : 0);

    loop->tick = clock_read_ns(CLOCK_MONOTONIC_COARSE);
    wait->expired = clock_now_ns() >= wait->deadline_ns;
    return served;
}

static int step(cluster_loop *loop, struct wait *wait) {
    if (unlikely(clock_read_ns(CLOCK_MONOTONIC_COARSE) != loop->tick)) {
        int served = serve_events(loop, wait, false);
        if (served < 0)
            return served;

        if (!rest(loop, false) || served > 0 || wait->expired) {
            look(loop);
            return 0;
        }
    }

    if (look(loop))
        return 0;
    if (loop->warm && loop->awake_count > 0 && (spin(loop) || nap(loop, wait->deadline_ns)))
        return 0;
    if (!rest(loop, true))
        return 0;

    loop->warm = false;
    int r = serve_events(loop, wait, true);
    if (r < 0)
        return r;

    look(loop);
    return 0;
}

/* Before going back to a foreign event loop, which only our descriptor can wake. */
static void leave(cluster_loop *loop) {
    if (unlikely(loop->exported) && loop->depth == 1) {
        if (!rest(loop, true))
            loop_kick(loop);
        events_set_alarm(loop);
    }
    loop->depth--;
}

int loop_step_unchecked(cluster_loop *loop, struct wait *wait) {
    if (unlikely(wait->expired))
        return error_set(-ETIMEDOUT, "timed out after %s", SPAN_SHOWN(wait->timeout_ns));

    if (wait->deadline_ns == 0)
        wait->deadline_ns = wait->timeout_ns == CLUSTER_FOREVER ? CLUSTER_FOREVER
                                                                : clock_deadline(wait->timeout_ns);

    loop->depth++;
    int r = step(loop, wait);
    leave(loop);
    return r;
}

int loop_step(cluster_loop *loop, struct wait *wait) {
    if (wait->timeout_ns == 0)
        return error_plain(-EAGAIN);
    return loop_check(loop) ?: loop_step_unchecked(loop, wait);
}

int cluster_loop_wait(cluster_loop *loop, uint64_t timeout_ns) {
    struct wait wait = {.timeout_ns = timeout_ns};

    require_argument(loop);

    if (timeout_ns == 0)
        return cluster_loop_dispatch(loop);

    int r = loop_step(loop, &wait);
    return r == 0 && wait.expired ? loop_step(loop, &wait) : r;
}

int cluster_loop_dispatch(cluster_loop *loop) {
    require_argument(loop);

    int r = loop_check(loop);
    if (r < 0)
        return r;

    loop->depth++;
    r = events_serve(loop, 0);
    look(loop);
    leave(loop);
    return r < 0 ? r : 0;
}

int cluster_loop_fd(cluster_loop *loop) {
    require_argument(loop);

    int r = loop_check(loop);
    if (r < 0)
        return r;

    /* The first dispatch puts the links to rest. */
    if (!loop->exported)
        loop_kick(loop);
    loop->exported = true;
    return loop->epoll;
}
