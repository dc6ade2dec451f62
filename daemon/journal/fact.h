/*
 * What the journal says about one thing. A later fact with the same key replaces an earlier one.
 * The fields mirror those of the structs that they are named after, and the numbers of those
 * structs' enums are part of the format: a change to any of them needs a new JOURNAL_VERSION.
 *
 * A fact that was read is well-formed and no more. Whoever uses a number checks its range.
 */
#pragma once

#include <jansson.h>

#include "control/codec.h"
#include "journal/stamp.h"

/* In the order of adoption: a fact refers only to kinds before its own. */
enum fact_kind {
    FACT_CHARTER,   /* id 0 */
    FACT_CLUSTER,   /* id 0 */
    FACT_ROLE,      /* its place in the manifest; former ones follow */
    FACT_ROUTE,     /* likewise */
    FACT_SEAT,      /* fact_place() of its role and its index */
    FACT_MEMBER,    /* its id */
    FACT_CHANNEL,   /* its id */
    FACT_REVOKE,    /* its id */
    FACT_CREW,      /* id 0 */
    FACT_POST,      /* as for its role */
    FACT_TOMBSTONE, /* fact_place() of its post and its slot in the ring */
    FACT_UNIT,      /* as for its seat */
    FACT_CHARGE,    /* fact_place() of its unit, or of FACT_NOBODY for the crew, and its slot */
    FACT_RUN,       /* its member's id */
    FACT_STANDBY,   /* as for its seat; it has the fields of a run */
    FACT_KIND_COUNT,
};

#define FACT_PLACE_BITS 20
#define FACT_NOBODY     UINT32_MAX /* in place of an index */

static inline uint64_t fact_place(uint64_t owner, uint64_t index) {
    return owner << FACT_PLACE_BITS | index;
}

static inline uint64_t fact_place_owner(uint64_t place) {
    return place >> FACT_PLACE_BITS;
}

static inline uint32_t fact_place_index(uint64_t place) {
    return place & ((1U << FACT_PLACE_BITS) - 1);
}

struct fact_key {
    uint64_t cluster; /* the id of the one that it belongs to */
    uint32_t kind;
    uint64_t id;
};

/* Borrowed, as are all strings. A NULL string is written as an empty one. */
struct fact_bytes {
    const void *data;
    size_t size;
};

/* It is written from `value`, which may be NULL, and read into `text`. */
struct fact_json {
    const json_t *value;
    const char *text;
};

struct charter_fact {
    const char *path;
    struct fact_bytes text;
    struct fact_bytes signature;
    const char *key_id;
};

struct cluster_fact {
    uint64_t generation;
    uint64_t creator_role;
    uint32_t state;
    bool from_operator, withdrawn;
    bool listed;
    bool closing; /* it ends because the daemon was told to stop */
    bool revoke_sticks, unproven;
    const char *reason;
    struct fact_json programs; /* if its charter is an applied one */
    struct fact_json outcome;
};

struct role_fact {
    uint64_t id;
    uint32_t principal_uid;
    bool has_joined, revoked, unproven;
    uint32_t n_seats;

    /* For a former one, of which the manifest says nothing. */
    const char *name;
    bool is_spawned;
    uint32_t rank;
    uint64_t stop_timeout_ns;
};

struct route_fact {
    uint32_t host, guest; /* for a former one */
    bool revoked, unproven;
};

struct member_fact {
    uint32_t role; /* FACT_NOBODY for a visitor */
    uint32_t seat;
    uint64_t sponsor;
    uint64_t incarnation;
    uint32_t state, departure;
    uint32_t uid, gid;
    struct process_stamp process, wrapper;
    bool has_process, is_watched, has_recall;
    bool dedicated, killed, attached, is_outgoing;
    const char *reason;
};

struct end_fact {
    uint64_t member;
    struct file_stamp doorbell;
    bool may_hold, was_sent, condemned;
};

struct channel_fact {
    uint32_t route; /* FACT_NOBODY for a visitor's */
    uint64_t opener;
    uint32_t word;
    uint32_t closed_as;
    bool is_open, owes_event;
    struct file_stamp segment;
    struct end_fact ends[2];
};

struct revoke_fact {
    uint32_t role, route; /* or FACT_NOBODY */
    uint32_t first_seat;
    bool is_passing;
    const char *reason;
    struct fact_json by;     /* none if the daemon revoked on its own */
    struct fact_bytes named; /* 64-bit words: a member's id, shifted left by 8, and flags */
};

struct budget_fact {
    uint32_t oldest, count;
};

struct crew_fact {
    uint64_t boot_ends_ns;
    struct budget_fact budget;
};

struct post_fact {
    uint64_t n_tombstones;
    bool was_ready, was_lost, promoted;
};

struct tombstone_fact {
    uint64_t subject, reason, code_version, input_digest;
    uint64_t time_ns;
};

struct unit_fact {
    uint32_t state, afterwards, end, failure, verdict;
    uint64_t restarts;
    uint64_t due_ns; /* of its alarm */
    uint64_t started_ns, streak_began_ns;
    uint32_t streak;
    struct budget_fact budget;
    bool exhausted, swept, is_restart, was_told_to_stop;
    bool is_ready, stop_requested, failed, untrusted;
    const char *ending;
};

struct cgroup_fact {
    struct file_stamp stamp;
    const char *path;
    const char *memory_path;
};

struct run_fact {
    struct process_stamp process; /* all zeros until there is one */
    uint32_t uid;
    uint64_t socket_inode; /* as its environment names it */
    uint64_t code_version;
    uint64_t program_inode;
    uint64_t watchdog_ns;
    struct file_stamp vitals, notifier;
    const char *notify_address;
    struct cgroup_fact cgroup;
};

struct fact {
    struct fact_key key;
    bool struck;     /* the thing is no more, and there are no fields */
    size_t position; /* among the facts of a journal that was read */
    union {
        struct charter_fact charter;
        struct cluster_fact cluster;
        struct role_fact role;
        struct route_fact route;
        uint64_t incarnations; /* FACT_SEAT */
        struct member_fact member;
        struct channel_fact channel;
        struct revoke_fact revoke;
        struct crew_fact crew;
        struct post_fact post;
        struct tombstone_fact tombstone;
        struct unit_fact unit;
        uint64_t charged_ns; /* FACT_CHARGE */
        struct run_fact run;
    };
};

/* Writes or reads one. What was read points into the codec's input. */
void fact_code(struct codec *codec, struct fact *fact);

/* A new reference; NULL if there is none, or if it is no object or array. */
json_t *fact_json_parse(const struct fact_json *json);

int fact_key_compare(const struct fact_key *a, const struct fact_key *b);
