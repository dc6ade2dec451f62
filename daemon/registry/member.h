/*
 * A member is one process's stay in one seat, from being expected to having departed. It never
 * comes back: a restart is a new member. The struct lives on while anything refers to it, because
 * a departed process can still map its channels, and a revoke has to know whom to ask.
 */
#pragma once

#include "registry/cluster.h"

/* What the daemon holds for a member at most: a socket, two pidfds, its vitals, a pinned program.
 */
#define MEMBER_DESCRIPTORS 5

enum departure {
    DEPARTURE_LEFT,
    DEPARTURE_EXITED, /* as planned */
    DEPARTURE_CRASHED,
    DEPARTURE_REVOKED,
};

struct identity {
    pid_t pid; /* in our namespace; 0 if it is out of sight */
    uid_t uid;
    gid_t gid;
};

/* A member's line to the daemon, which the front provides. */
struct member_link {
    /* There is a channel to deliver, or the member has departed or let go. Must not call back. */
    void (*changed)(struct member_link *link);

    /* Whether the member has said something that is yet to be read. */
    bool (*has_input)(struct member_link *link);
};

struct member {
    struct cluster *cluster;
    struct list node;
    unsigned references;
    uint64_t id;
    struct entry entry;
    struct seat *seat; /* NULL for a visitor, which has one channel and no role */
    struct member
        *sponsor; /* whose right a visitor uses, with a reference; NULL if an operator's */
    uint64_t incarnation;
    enum member_state state;

    struct identity identity;
    int pidfd;           /* -1 before the process exists and once it is gone */
    struct source death; /* unless the supervisor reports it */
    bool dedicated;      /* the process was started to be this member, so its children are too */
    bool killed;
    bool is_outgoing; /* it was started under an earlier manifest, and gets no more channels */
    bool is_watched;  /* by `death`, for as long as it has a process */
    struct process_stamp stamp;

    /* The process that was admitted, if a descendant of it has attached in its place. */
    pid_t wrapper_pid;
    int wrapper_pidfd;
    struct process_stamp wrapper_stamp;

    struct member_link *link; /* NULL once the line is down */
    bool attached;            /* libcluster runs in it, and can take channels */
    bool has_recall;          /* see recall.h */
    bool has_settled;         /* a channel of its is over, and it has yet to be told so */
    size_t n_routes_told;     /* over this line, of its role's; former ones count, and go first */
    struct alarm hangup;

    struct list ends;        /* of all its channels, open or not */
    struct list undelivered; /* those of them that it has yet to be sent */

    /* From MEMBER_DEPARTED on. */
    enum departure departure;
    char *reason; /* or NULL */
};

/*
 * For the supervisor: seats a member that it spawns. Takes our end of that one's socket, and gives
 * a reference. member_spawned() follows if there is a process, and member_exited() in any case.
 */
int member_expect(struct seat *seat, int line, struct member **ret);
int member_spawned(struct member *member, int pidfd, const struct identity *identity);
void member_exited(struct member *member, enum departure departure);

/* For adoption: one with no seat and no process. Gives a reference; NULL when out of memory. */
struct member *member_new(struct cluster *cluster);

/* Keeps a copy of the pidfd, and if the member `is_watched`, buries it at that process's end. */
int member_hold_process(struct member *member, int pidfd);

/* Until it departs, a member holds a reference to itself. A visitor has only that, and no seat. */
void member_take_seat(struct member *member, struct seat *seat);

/* Counts it toward the boot gate and grants its channels. Harmless unless it is expected. */
void member_join(struct member *member);

/* libcluster in its process has asked for its channels, which is also to join. */
void member_attach(struct member *member);

/* The process that attached is not the one that was admitted, but a descendant. Hold that one. */
int member_hand_over(struct member *member, int pidfd, pid_t pid);

/*
 * Frees its seat, closes its channels and ends the visits that it sponsors. Harmless the second
 * time. `reason` may be NULL.
 */
void member_depart(struct member *member, enum departure departure, const char *reason);

/* Its line is down, which also says that it has let go of all its channels. */
void member_hang_up(struct member *member);

/* Sends SIGKILL, once. Returns whether it is bound to die. */
bool member_kill(struct member *member);

bool member_has_input(const struct member *member);
void member_notify(struct member *member);
void member_abandon_all(struct cluster *cluster);

struct member *member_ref(struct member *member);
void member_unref(struct member *member);
DEFINE_CLEANUP(struct member *, member_unref);

const char *member_state_name(enum member_state state);

/* The error with which its membership ended, as the library reports it. */
int member_error(const struct member *member);

/* What the words of its channels say once it has departed. */
enum status_state member_status_for_peers(const struct member *member);

static inline struct role *member_role(const struct member *member) {
    return member->seat ? member->seat->role : NULL;
}

/* The role that answers for it: its own, or its sponsor's. NULL for an operator's visit. */
static inline struct role *member_liable_role(const struct member *member) {
    return member_role(member->sponsor ? member->sponsor : member);
}

static inline const char *member_role_name(const struct member *member) {
    return member->seat ? member->seat->role->spec->role : CONTROL_VISITOR_ROLE;
}

static inline struct member *seat_joined_member(const struct seat *seat) {
    return seat->member && seat->member->state == MEMBER_JOINED ? seat->member : NULL;
}
