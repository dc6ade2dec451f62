/*
 * The free list of one size class. Each inline has the name of the function that it mirrors, in
 * lib/segment/varpool.c.
 *
 * Checked: no slot has two holders, none is lost, and an honest list never looks corrupt. The
 * sender grows the class, takes slots, empties the list and trims it, while both sides give back.
 *
 * In libcluster only the sender takes, which rules out ABA by itself. The head has RAPAHUB's tag
 * all the same, so some runs here add a rival taker, to show that the tag would do its job.
 */
#define SLOTS 3 /* one to an extent, and numbered from 1 as in the list */
#define TAKES 3

#define SENDER   0
#define RECEIVER 1
#define CORES    2

#define NEXT_FREE(slot) (slot - 1)
#define IS_TAKEN(slot)  (SLOTS + slot - 1) /* the slot's state is not SLOT_FREE */
#define WORDS           (2 * SLOTS)

#include "without.inc"
#include "memory.inc"

/* Only ever swapped, so never in a store buffer. */
byte free_head;

#define FIRST(head) (head % (SLOTS + 1))
#define TAG(head)   (head / (SLOTS + 1))
#define KEEPS_TAG(first) (!WITHOUT(the_tag) && (first != 0 || !WITHOUT(the_tag_of_an_empty_list)))
#define next_head(head, first) ((KEEPS_TAG(first) -> TAG(head) + 1 : 0) * (SLOTS + 1) + first)

byte extents;

/* Bookkeeping for the checks, with a bit for each slot. */
byte held;
byte sent;
#define BIT(slot) (1 << slot)

bool has_rival;

inline push(me) {
    d_step { head = free_head; held = held & ~BIT(slot) }
    store(me, IS_TAKEN(slot), false);
    do
    :: store(me, NEXT_FREE(slot), FIRST(head));
        atomic {
            fence(me) || WITHOUT(the_release_in_push);
            if
            :: free_head == head || WITHOUT(the_comparison_in_push) ->
                free_head = next_head(head, slot);
                head = 0;
                slot = 0;
                break
            :: else -> head = free_head
            fi
        }
    od
}

inline grow() {
    d_step { extents++; slot = extents }
    push(SENDER)
}

/* Leaves `slot` 0 where varpool_allocate() returns -EAGAIN. */
inline pop(me) {
    do
    :: head = free_head;
        assert(FIRST(head) <= extents);
        if
        :: FIRST(head) == 0 && me == SENDER && extents < SLOTS -> grow()
        :: FIRST(head) == 0 && (me != SENDER || extents == SLOTS) -> break
        :: else ->
            load(me, NEXT_FREE(FIRST(head)), next);
            atomic {
                if
                :: free_head == head || WITHOUT(the_comparison_in_pop) ->
                    free_head = next_head(head, next);
                    slot = FIRST(head);
                    assert(!(held & BIT(slot)));
                    held = held | BIT(slot);
                    next = 0
                :: else -> next = 0
                fi
            }
            if
            :: slot != 0 ->
                load(me, IS_TAKEN(slot), next);
                assert(!next);
                store(me, IS_TAKEN(slot), true);
                break
            :: else
            fi
        fi
    od;
    head = 0
}

/* Counts the slots on the list into `slot`. */
inline class_is_free() {
    next = FIRST(free_head);
    do
    :: next != 0 && slot < extents -> load(SENDER, NEXT_FREE(next), head); next = head; slot++
    :: else -> break
    od;
    is_free = slot == extents && next == 0;
    d_step { slot = 0; next = 0; head = 0 }
}

inline varpool_trim() {
    class_is_free();
    if
    :: is_free || WITHOUT(the_count_before_trimming) ->
        head = free_head;
        d_step { fence(SENDER); free_head = next_head(head, 0); head = 0 }
        d_step { assert(held == 0); extents = 0; is_free = false }
    :: else
    fi
}

active proctype sender() {
    byte head, next, slot, takes;
    bool is_free;

    if
    :: has_rival = true
    :: true
    fi;

    for (takes : 1 .. TAKES) {
        pop(SENDER);
        if
        :: slot == 0
        :: d_step { slot != 0 && fence(SENDER) -> sent = sent | BIT(slot); slot = 0 } /* a send */
        :: slot != 0 && !has_rival -> push(SENDER) /* port_unallocate() */
        fi;
        if
        :: !has_rival && takes == TAKES - 1 -> varpool_trim()
        :: else
        fi
    }

    timeout;
    class_is_free();
    assert(is_free)
}

/* port_release(), in any order. */
active proctype receiver() {
    byte head, slot;

end:
    do
    :: atomic {
            if
            :: sent & BIT(1) -> slot = 1
            :: sent & BIT(2) -> slot = 2
            :: sent & BIT(3) -> slot = 3
            fi;
            sent = sent & ~BIT(slot)
        }
        push(RECEIVER)
    od
}

/* It shares the receiver's core. */
active proctype rival() {
    byte head, next, slot;

end:
    has_rival;
    pop(RECEIVER);
    d_step { sent = sent | (slot != 0 -> BIT(slot) : 0); slot = 0 }
}
