/*
 * Revoking a guest's role while its channel is being granted and used, with clusterd killed at any
 * step. The host is a bystander. The guest uses the library, or is hostile.
 *
 * Checked:
 *   - "Proven" is true: the segment is empty, and nobody maps it or can write to it again.
 *   - Once the word says revoked, nothing sent later is delivered, and no daemon grants anew.
 *   - The host's mapping is never scrubbed, and no member takes a revoke for a crash.
 *   - The revoke ends, sleepers hear of it, and only a hostile guest has to be killed.
 *   - Only a hostile guest or a killed daemon can keep it from being proven.
 *
 * Each inline has the name of the function that it mirrors: in daemon/registry/, daemon/adoption/
 * and daemon/api/delivery.c for the daemon, and in lib/member/ for a member.
 */
#define HOST  0
#define GUEST 1

#ifndef CRASHES
#define CRASHES 1
#endif

#include "without.inc"

mtype = { OPEN, EXITED, REVOKED, CLEARED };   /* the word */
mtype = { CLOSED, REFUSED, FREED };           /* the channel, once it is not OPEN */
mtype = { HOLDING, DECOY, RELEASED, RESUMED } /* what a member reports */

/* What outlives a daemon. */
mtype word = OPEN;
bool doorbell_is_shut;
bool has_data = true;
bool is_sealed;
bool maps[2];
bool has_descriptor[2];
bool guest_is_dead;

/* What is on a member's line, and whether a new daemon waits for it to answer. */
bool grant_waits[2];
bool is_called[2];
bool is_connected[2] = true;
chan reports[2] = [3] of { mtype };

/* The daemon's memory, and the part of it that the journal has. */
typedef Facts {
    mtype channel = OPEN;
    bool holds[2];
    bool revoke_under_way;
    bool role_revoked
}

Facts facts;
Facts journal;
bool undelivered[2] = true;
bool in_doubt[2];
bool has_segment = true;
bool has_decoy;
bool has_doorbell = true;
bool is_gone;

/* Bookkeeping for the checks. */
bool is_hostile;
bool is_proven;
bool has_late_message; /* in the ring, and written after the revoke */
bool daemon_is_killed;
byte crashes;

#define NOBODY_HAS_IT \
    !(maps[HOST] || maps[GUEST] || has_descriptor[HOST] || has_descriptor[GUEST] || \
      grant_waits[HOST] || grant_waits[GUEST])

inline copy_facts(to, from) {
    to.channel = from.channel;
    to.holds[HOST] = from.holds[HOST];
    to.holds[GUEST] = from.holds[GUEST];
    to.revoke_under_way = from.revoke_under_way;
    to.role_revoked = from.role_revoked
}

#define IS_COMMITTED \
    (journal.channel == facts.channel && journal.holds[HOST] == facts.holds[HOST] && \
     journal.holds[GUEST] == facts.holds[GUEST] && \
     journal.revoke_under_way == facts.revoke_under_way && \
     journal.role_revoked == facts.role_revoked)

inline journal_commit() {
    copy_facts(journal, facts)
}

inline send_channel(side) {
    d_step {
        undelivered[side] && is_connected[side];
        undelivered[side] = false;
        facts.holds[side] = true;
        if
        :: WITHOUT(the_commit_before_a_grant)
        :: else -> journal_commit()
        fi
    }
    grant_waits[side] = true
}

#define IS_RELEASED \
    (!facts.holds[GUEST] && (!facts.holds[HOST] || WITHOUT(waiting_for_the_bystander)))

inline shut(closed_as) {
    d_step {
        if
        :: WITHOUT(storing_the_word_first) -> doorbell_is_shut = doorbell_is_shut || has_doorbell
        :: else -> word = closed_as
        fi
    }
    d_step {
        word = closed_as;
        doorbell_is_shut = doorbell_is_shut || (has_doorbell && !WITHOUT(shutting_the_doorbell));
        has_doorbell = false;
        undelivered[HOST] = false;
        undelivered[GUEST] = false;
        facts.channel = CLOSED
    }
}

inline end_release(side) {
    if
    :: facts.holds[side] && facts.channel == OPEN -> shut(EXITED)
    :: else
    fi;
    facts.holds[side] = false
}

inline close_target() {
    d_step {
        facts.role_revoked = true;
        word = (facts.channel == CLOSED || facts.channel == REFUSED -> REVOKED : word)
    }
    if
    :: facts.channel == OPEN -> shut(REVOKED)
    :: else
    fi
}

inline revoke_start() {
    d_step {
        !facts.role_revoked && !facts.revoke_under_way;
        facts.revoke_under_way = true;
        if
        :: WITHOUT(the_commit_before_closing)
        :: else -> journal_commit()
        fi
    }
    close_target()
}

inline conclude(proven) {
    d_step {
        is_proven = proven;
        assert(!is_proven || (!maps[HOST] && !maps[GUEST]));
        assert(!is_proven || (is_sealed && !has_data) || (NOBODY_HAS_IT && !has_segment));
        assert(is_proven || is_hostile || crashes > 0);
        facts.channel = FREED;
        journal_commit()
    }

    /* page_return_word(), at which members close their descriptors. */
    d_step {
        word = CLEARED;
        has_descriptor[HOST] = false;
        has_descriptor[GUEST] = has_descriptor[GUEST] && is_hostile
    }
}

/* With prove() and judge(). Each of its system calls is a step of its own. */
inline proof_run() {
    if
    :: has_decoy -> conclude(true)
    :: !has_decoy && !has_segment -> conclude((is_gone || WITHOUT(owning_up_to_a_lost_segment)))
    :: !has_decoy && has_segment && is_sealed -> conclude(!has_data)
    :: !has_decoy && has_segment && !is_sealed ->
        d_step { assert(!maps[HOST]); has_data = has_data && WITHOUT(the_punch) }
        is_sealed = !maps[HOST] && !maps[GUEST] && !WITHOUT(the_seal);
        if
        :: is_sealed || WITHOUT(the_seal) -> conclude((!has_data || WITHOUT(the_look_for_data)))
        :: else -> facts.channel = REFUSED
        fi
    fi
}

inline handback_take(side, what) {
    d_step {
        if
        :: in_doubt[side] && what == HOLDING && facts.channel != FREED ->
            has_segment = has_segment || !has_decoy;
            if
            :: facts.channel == OPEN -> has_doorbell = has_doorbell || maps[side]
            :: else ->
                doorbell_is_shut = doorbell_is_shut ||
                                   (maps[side] && !WITHOUT(shutting_what_is_handed_back))
            fi
        :: in_doubt[side] && what == DECOY ->
            has_decoy = !has_segment && WITHOUT(checking_the_stamp)
        :: else
        fi;
        in_doubt[side] = false
    }
}

inline handback_finish(side) {
    if
    :: in_doubt[side] && !WITHOUT(releasing_what_never_arrived) ->
        in_doubt[side] = false;
        end_release(side)
    :: else
    fi
}

inline serve(side) {
    if
    :: atomic { reports[side] ? HOLDING -> handback_take(side, HOLDING) }
    :: atomic { reports[side] ? DECOY -> handback_take(side, DECOY) }
    :: reports[side] ? RELEASED -> end_release(side)
    :: reports[side] ? RESUMED -> handback_finish(side)
    fi
}

/* systemd's store or the kernel may give the descriptors back, and may not. */
inline restore_channel() {
    atomic {
        copy_facts(facts, journal);
        in_doubt[HOST] = facts.holds[HOST];
        in_doubt[GUEST] = facts.holds[GUEST];
        if
        :: has_segment = true; has_doorbell = facts.channel == OPEN
        :: has_segment = true
        :: NOBODY_HAS_IT -> is_gone = true
        :: true
        fi;
        is_called[HOST] = true;
        is_called[GUEST] = true
    }
}

#define CAN_BE_SENT(side) (facts.holds[side] || (has_segment && has_doorbell))

inline handback_begin() {
    if
    :: facts.channel == OPEN && word != OPEN -> shut(word)
    :: facts.channel == OPEN && word == OPEN && !(CAN_BE_SENT(HOST) && CAN_BE_SENT(GUEST)) ->
        shut(EXITED)
    :: else ->
        d_step {
            undelivered[HOST] = facts.channel == OPEN && !facts.holds[HOST];
            undelivered[GUEST] = facts.channel == OPEN && !facts.holds[GUEST]
        }
    fi
}

inline adoption_run() {
    restore_channel();
    if
    :: facts.revoke_under_way && !WITHOUT(resuming_the_revoke) -> close_target()
    :: else
    fi;
    handback_begin();

    /* grant_missing() would now replace the channel of a role that is not revoked. */
    assert(facts.role_revoked || word != REVOKED)
}

/* member_kill(), and what the kernel does about it. */
inline kill_guest() {
    d_step {
        assert(is_hostile);
        guest_is_dead = true;
        maps[GUEST] = false;
        has_descriptor[GUEST] = false;
        grant_waits[GUEST] = false
    }
}

/* `timeout` stands for quiesce_timeout: it passes once nothing else can happen. */
inline reactor_turn() {
    if
    :: send_channel(HOST)
    :: send_channel(GUEST)
    :: serve(HOST)
    :: serve(GUEST)
    :: revoke_start()
    :: guest_is_dead && facts.holds[GUEST] -> end_release(GUEST)
    :: facts.channel == CLOSED && IS_RELEASED -> proof_run()
    :: facts.channel == REFUSED && !maps[GUEST] -> facts.channel = CLOSED
    :: facts.channel == REFUSED && facts.role_revoked && maps[GUEST] &&
       !WITHOUT(killing_the_defiant) -> kill_guest()
    :: timeout && facts.revoke_under_way && facts.holds[GUEST] && !WITHOUT(killing_the_overdue) ->
        kill_guest()
    :: facts.revoke_under_way && facts.channel == FREED ->
        facts.revoke_under_way = false /* record() */
    :: d_step { !IS_COMMITTED -> journal_commit() }
    fi
}

#define IS_FINISHED (facts.role_revoked && !facts.revoke_under_way && IS_COMMITTED)

active proctype daemon() {
    do
    :: {
            if
            :: crashes > 0 -> adoption_run()
            :: else
            fi;
            do
            :: reactor_turn()
            :: timeout && IS_FINISHED -> goto done
            od
        } unless { d_step { daemon_is_killed -> daemon_is_killed = false } }
    od;
done:
    assert(word != OPEN && !maps[HOST] && (is_hostile || !maps[GUEST]))
}

/* It may also stop for good, or the daemon's `timeout` would wait for it. */
active proctype killer() {
    do
    :: d_step {
            crashes < CRASHES && !IS_FINISHED;
            crashes++;
            daemon_is_killed = true;
            has_segment = false;
            has_decoy = false;
            has_doorbell = false;
            is_gone = false;
            is_connected[HOST] = false;
            is_connected[GUEST] = false;
            is_called[HOST] = false;
            is_called[GUEST] = false;
            do
            :: nempty(reports[HOST]) -> reports[HOST] ? _
            :: nempty(reports[GUEST]) -> reports[GUEST] ? _
            :: empty(reports[HOST]) && empty(reports[GUEST]) -> break
            od;
            skip
        }
    :: break
    od
}

inline tell(side, what) {
    if
    :: is_connected[side] -> reports[side] ! what
    :: else
    fi
}

inline take_grant(side) {
    grant_waits[side] = false;
    has_descriptor[side] = true;
    maps[side] = !is_sealed
}

/* Closing the old line drops a grant that lies unread in it. */
inline successor_answer(side) {
    is_called[side] = false;
    is_connected[side] = true;
    grant_waits[side] = false
}

inline write_segment() {
    assert(!is_proven);
    has_data = true
}

inline grants_report(side) {
    if
    :: has_descriptor[side] && !WITHOUT(handing_back) -> tell(side, HOLDING)
    :: else
    fi;
    if
    :: has_descriptor[side] && !maps[side] -> tell(side, RELEASED)
    :: else
    fi;
    tell(side, RESUMED)
}

proctype member(bit side) {
    bool is_awake;

end:
    do
    :: d_step { grant_waits[side] -> take_grant(side); is_awake = true }
    :: d_step { is_called[side] -> successor_answer(side); grants_report(side) }

    /* After link_check(), the word may close before the ring is read or written. */
    :: maps[side] && is_awake && word == OPEN ->
        if
        :: d_step { write_segment(); is_awake = false } /* link_send() */
        :: has_late_message -> /* may_receive() */
            d_step { assert(word != OPEN && !WITHOUT(the_check_before_delivery)); is_awake = false }
        fi
    :: d_step {
            maps[side] && !is_awake && doorbell_is_shut;
            assert(word != OPEN);
            is_awake = true
        }

    /* link_unmap() and grant_on_released(). */
    :: maps[side] && is_awake && word != OPEN ->
        d_step {
            maps[side] = false;
            has_late_message = false;
            is_awake = false;
            tell(side, RELEASED)
        }
    od
}

/* It ignores the word, lies, and keeps its descriptor. */
proctype hostile_guest() {
    bool has_lied;

end:
    do
    :: d_step { !guest_is_dead && grant_waits[GUEST] -> take_grant(GUEST) }
    :: atomic {
            !guest_is_dead && is_called[GUEST];
            successor_answer(GUEST);
            if
            :: has_descriptor[GUEST] -> tell(GUEST, HOLDING)
            :: tell(GUEST, DECOY)
            :: true
            fi;
            tell(GUEST, RESUMED)
        }
    :: d_step { !guest_is_dead && !has_lied -> has_lied = true; tell(GUEST, RELEASED) }
    :: d_step { has_descriptor[GUEST] && !is_sealed && !has_data -> write_segment() }
    :: d_step { maps[GUEST] && maps[HOST] && word == REVOKED -> has_late_message = true }
    :: d_step { maps[GUEST] -> maps[GUEST] = false }
    :: break
    od
}

init {
    atomic {
        run member(HOST);
        if
        :: run member(GUEST)
        :: is_hostile = true; run hostile_guest()
        fi
    }
}
