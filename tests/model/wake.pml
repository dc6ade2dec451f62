/*
 * The terminated ring between two libcluster ends, and how they sleep and wake.
 *
 * Checked: every message arrives once, whole and in order, and neither side waits for ever. Each
 * wait spins without end, naps on the futex or sleeps on the doorbell. A nap need not time out, so
 * a lost wakeup is a deadlock.
 *
 * Each inline has the name of the function that it mirrors, in lib/segment/{ring.h,wake.h,wake.c}
 * and lib/rpc/poll.c. A wait for a slot, credit or a stream id differs from the wait for ring space
 * only in the word that it watches.
 */
#define SIZE       4
#define UNTOLD_MAX 1 /* a quarter of the ring */
#define MESSAGES   5 /* enough to fill it, and to meet a descriptor of the lap before */

#define SENDER   0
#define RECEIVER 1
#define CORES    2

#define TYPE(index) (index)
#define BODY(index) (SIZE + index)
#define FLAG(side)  (2 * SIZE + side)
#define TAIL        (2 * SIZE + 2)
#define WORDS       (2 * SIZE + 3)

#define ON_DOORBELL 1
#define ON_FUTEX    2
#define WANTS_ROOM  4

#define NOWHERE      SIZE
#define AFTER(index) ((index + 1) % SIZE)
#define UNTOLD       ((SIZE + tail - published) % SIZE)

#include "without.inc"
#include "memory.inc"

/* The kernel's. */
bool in_futex_wait[CORES];
bool rung[CORES];

inline wake_sleeper(me) {
    d_step {
        fence(me);
        seen = memory[FLAG(1 - me)];
        memory[FLAG(1 - me)] = (WITHOUT(clearing_the_flag) -> seen : 0)
    }
    if
    :: d_step { seen & ON_FUTEX -> in_futex_wait[1 - me] = false }
    :: d_step { seen & ON_DOORBELL -> rung[1 - me] = true }
    :: seen == 0
    fi
}

inline wake_if(me, reasons) {
    fence(me) || WITHOUT(the_wakers_fence);
    load(me, FLAG(1 - me), seen);
    if
    :: seen & (reasons) -> wake_sleeper(me)
    :: else
    fi;
    seen = 0
}

inline wake_futex_wait(me) {
    d_step {
        fence(me);
        in_futex_wait[me] = memory[FLAG(me)] == how || WITHOUT(waiting_on_the_flag)
    }
    if
    :: true -> !in_futex_wait[me]
    :: in_futex_wait[me] = false /* it timed out */
    fi
}

/* prepare_to_sleep(), then link_nap() or link_rest(). `look` sets `ready`. */
#define sleep(me, wants, look)                                              \
    if                                                                      \
    :: how = ON_FUTEX | wants                                               \
    :: how = ON_DOORBELL | wants                                            \
    fi;                                                                     \
    store(me, FLAG(me), how);                                               \
    fence(me) || WITHOUT(the_sleepers_fence);                               \
    if                                                                      \
    :: WITHOUT(the_second_look)                                             \
    :: else -> look()                                                       \
    fi;                                                                     \
    if                                                                      \
    :: ready                                                                \
    :: !ready && (how & ON_FUTEX) -> wake_futex_wait(me)                    \
    :: !ready && (how & ON_DOORBELL) -> d_step { rung[me] -> rung[me] = 0 } \
    fi;                                                                     \
    how = 0;                                                                \
    store(me, FLAG(me), 0)

inline ring_room() {
    if
    :: AFTER(head) == tail -> load(SENDER, TAIL, tail)
    :: else
    fi;
    ready = AFTER(head) != tail
}

inline ring_push() {
    if
    :: head != terminator || WITHOUT(hiding_the_first_type) -> store(SENDER, TYPE(head), 1)
    :: else
    fi;
    store(SENDER, BODY(head), sent + 1);
    head = AFTER(head);
    sent++
}

inline ring_reveal() {
    if
    :: blank == head || WITHOUT(the_new_terminator)
    :: else -> store(SENDER, TYPE(head), 0)
    fi;
    store_as(SENDER, TYPE(terminator), 1, !WITHOUT(the_release_of_the_type));
    terminator = head;
    blank = NOWHERE
}

inline ring_prepare() {
    ring_room();
    if
    :: ready || WITHOUT(room_for_the_blank) ->
        store(SENDER, TYPE(AFTER(head)), 0);
        blank = AFTER(head)
    :: else
    fi
}

inline port_publish() {
    ring_reveal();
    wake_if(SENDER, ON_DOORBELL | ON_FUTEX);
    ring_prepare()
}

/* link_send(), and link_push_values() for a batch. */
active proctype sender() {
    byte head, tail = 1, terminator, blank = NOWHERE;
    byte sent, seen, how;
    bool ready;

    do
    :: sent == MESSAGES -> break
    :: else ->
        ring_room();
        if
        :: ready ->
            ring_push();
            if
            :: sent < MESSAGES && AFTER(head) != tail -> ring_push()
            :: true
            fi;
            port_publish()
        :: !ready -> memory[TAIL] != tail /* it spins */
        :: !ready -> sleep(SENDER, (WITHOUT(asking_for_room) -> 0 : WANTS_ROOM), ring_room)
        fi
    od
}

/* As link_poll() calls it: only when all that was seen has been taken. */
inline ring_find_terminator() {
    if
    :: head == tail ->
        do
        :: AFTER(head) == tail -> break
        :: else ->
            load(RECEIVER, TYPE(head), seen);
            if
            :: seen == 0 -> break
            :: else -> head = AFTER(head); seen = 0
            fi
        od
    :: else
    fi;
    ready = head != tail
}

inline port_publish_tail() {
    store_release(RECEIVER, TAIL, tail);
    published = tail;
    if
    :: WITHOUT(waking_for_room)
    :: else -> wake_if(RECEIVER, WANTS_ROOM)
    fi
}

/* With ring_peek() and port_pop(). */
inline receive_one() {
    d_step {
        taken++;
        assert(memory[TYPE(tail)] != 0 && memory[BODY(tail)] == taken);
        tail = AFTER(tail)
    }
    if
    :: UNTOLD > UNTOLD_MAX && !WITHOUT(telling_while_busy) -> port_publish_tail()
    :: else
    fi
}

active proctype receiver() {
    byte head, tail, published;
    byte taken, seen, how;
    bool ready;

    do
    :: ring_find_terminator();
        if
        :: ready -> receive_one()
        :: !ready && taken == MESSAGES -> break
        :: !ready && taken < MESSAGES -> memory[TYPE(head)] != 0 /* it spins */
        :: !ready && taken < MESSAGES ->
            if
            :: UNTOLD > 0 -> port_publish_tail() /* as wake_announce_sleep() does first */
            :: else
            fi;
            sleep(RECEIVER, 0, ring_find_terminator)
        fi
    od
}
