/*
 * What clusterd and its clients say to each other: one message per SOCK_SEQPACKET packet, in
 * postcard, starting with the protocol's version and the message's type. Every message is small.
 * Anything of open-ended size travels beside it as an enclosure; see enclosure.h.
 */
#pragma once

#include <limits.h>
#include <sys/types.h>

#include <cluster/common.h>

#include "base/macros.h"

#define CONTROL_VERSION 1

#define CONTROL_PACKET_MAX     (8 * KIB)
#define CONTROL_FDS_MAX        3
#define CONTROL_NAME_SIZE      64       /* with the NUL */
#define CONTROL_TEXT_SIZE      PATH_MAX /* with the NUL */
#define CONTROL_NONCE_SIZE     32
#define CONTROL_KEY_SIZE       32
#define CONTROL_SIGNATURE_SIZE 64

/* The route of a channel that belongs to none: its peer connects once. */
#define CONTROL_NO_ROUTE UINT32_MAX

/* The role of whoever is at the other end of `clusterctl call`. No manifest can have it. */
#define CONTROL_VISITOR_ROLE "@caller"

enum control_type {
    /* From the daemon. */
    CONTROL_CHALLENGE, /* greets a new connection; later, asks for the ATTACH once more */
    CONTROL_RESULT,    /* may carry an enclosure */
    CONTROL_FAILURE,
    CONTROL_WELCOME, /* carries the status page and any watchdog's; its ROUTEs follow */
    CONTROL_ROUTE,
    CONTROL_CHANNEL, /* carries the segment, the doorbell and, if it lives, the peer's pidfd */
    CONTROL_ENDED,

    /* To the daemon. */
    CONTROL_REQUEST, /* may carry enclosures */
    CONTROL_JOIN,
    CONTROL_ATTACH, /* carries the sender's own pidfd */
    CONTROL_OPEN,   /* answered by a CHANNEL */
    CONTROL_RELEASED,
    CONTROL_LEAVE,

    /* About the daemon's own death. */
    CONTROL_RECALL, /* from it: carries the socket on which its successor calls, and that one's file
                     */
    CONTROL_SETTLED, /* from it: it has cleared the word of a channel whose proof is over */
    CONTROL_HOLDING, /* to that successor: carries a channel's segment and, if in use, its doorbell
                      */
    CONTROL_RESUME,  /* follows the last HOLDING; carries any watchdog's page */

    CONTROL_STANDBY, /* from the daemon: the answer to the ATTACH may take any time */
    CONTROL_STARVED, /* to it: a channel was given up for want of memory or the like */

    CONTROL_TYPE_COUNT,
};

/* The same for every operation, each of which reads the fields that it has a use for. */
struct control_request {
    char operation[CONTROL_NAME_SIZE];
    char cluster[CONTROL_NAME_SIZE];
    uint64_t generation; /* 0 for the present one */
    char role[CONTROL_NAME_SIZE];
    char guest[CONTROL_NAME_SIZE]; /* if given, `role` is its host and the two name a channel */
    bool wait;
    uint64_t number;
    char text[CONTROL_TEXT_SIZE];
};

enum control_join_kind {
    CONTROL_JOIN_PROCESS, /* this process is the member */
    CONTROL_JOIN_PROGRAM, /* the program that it executes next is, with all its descendants */
    CONTROL_JOIN_VISIT,   /* it only wants a channel to the role */
    CONTROL_JOIN_KIND_COUNT,
};

struct control_join {
    uint32_t kind;
    char cluster[CONTROL_NAME_SIZE];
    uint64_t generation;
    char role[CONTROL_NAME_SIZE];
    uint8_t signature[CONTROL_SIGNATURE_SIZE]; /* see control_join_statement(); or zeros */
};

struct control_welcome {
    char cluster[CONTROL_NAME_SIZE];
    uint64_t generation;
    char role[CONTROL_NAME_SIZE];
    uint64_t member;
    uint32_t n_routes;
    uint32_t word; /* the cluster's, in the status page; its id is the generation */
    uint8_t daemon_key[CONTROL_KEY_SIZE];
};

/* A host and guest pair of the manifest, as one of the two sees it. It may come at any time. */
struct control_route {
    uint32_t route;
    char role[CONTROL_NAME_SIZE]; /* the other one */
    bool is_host;
    bool many;      /* that role has instances */
    bool withdrawn; /* the manifest no longer has it */
};

struct control_channel {
    uint64_t id;
    uint32_t word;
    uint32_t route;
    bool is_host;
    char role[CONTROL_NAME_SIZE]; /* of the other end */
    uint64_t member;              /* likewise */
};

struct control_failure {
    int32_t error;
    char text[CONTROL_TEXT_SIZE];
};

struct control_message {
    enum control_type type;
    uint32_t serial; /* an answer repeats that of its question; all else has 0 */
    union {
        uint8_t nonce[CONTROL_NONCE_SIZE]; /* CHALLENGE, ATTACH */
        struct control_failure failure;    /* FAILURE, ENDED */
        struct control_welcome welcome;
        struct control_route route;
        struct control_channel channel;
        struct control_request request;
        struct control_join join;
        uint64_t id; /* OPEN: a member; RELEASED, HOLDING: a channel */
    };

    /* Borrowed when sending. A message that was received owns them. */
    int fds[CONTROL_FDS_MAX];
    size_t n_fds;

    /* Set on receipt. */
    bool fds_dropped; /* the kernel could not deliver them all, and n_fds is 0 */
    pid_t sender;     /* from the kernel, if the socket has SO_PASSCRED; else 0 */
};

/* Closes the descriptors of a message that was received. Also for CLEANUP(). */
void control_message_deinit(struct control_message *message);

/* A FAILURE or an ENDED. Text that does not fit is cut. */
struct control_message control_message_failure(enum control_type type, uint32_t serial, int error,
                                               const char *text);

/* Fills a name field; NULL leaves it empty. `what` is for the error, such as "role". */
int control_set_name(char field[CONTROL_NAME_SIZE], const char *name, const char *what);

/* Returns the packet's size. */
int control_encode(const struct control_message *message, uint8_t packet[CONTROL_PACKET_MAX]);

/* Leaves the descriptors alone. -EPROTONOSUPPORT names both versions; else -EBADMSG. */
int control_decode(const void *packet, size_t size, struct control_message *message);

/* What the holder of a role's key signs: good for one role on one connection. Returns the size. */
#define CONTROL_STATEMENT_MAX 256
size_t control_join_statement(const struct control_join *join,
                              const uint8_t nonce[CONTROL_NONCE_SIZE],
                              uint8_t statement[CONTROL_STATEMENT_MAX]);
