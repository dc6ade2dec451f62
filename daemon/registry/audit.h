/*
 * The audit trail: one line of JSON for each event, numbered in one sequence. Each of its logs is
 * two files of bounded size, the older of which gives way. Denials have a log of their own, since
 * anybody can cause them and could otherwise push the rest out. So have the comings and goings
 * that any member can cause, and crashes, which are wanted for longer than the events around them.
 */
#pragma once

#include <jansson.h>

#include "loop/reactor.h"
#include "registry/runtime.h"

#define AUDIT_VERSION  1
#define AUDIT_FILE_MAX (2 * MIB)

enum audit_log {
    AUDIT_MAIN,
    AUDIT_MEMBERS,
    AUDIT_DENIALS,
    AUDIT_CRASHES,
    AUDIT_TOMBSTONES,
    AUDIT_LOG_COUNT,
};

/* X(constant, kind, log). Describe a new kind's fields in schemas/event.schema.json. */
#define EVENT_KINDS(X)                                \
    X(EVENT_CREATE, "create", AUDIT_MAIN)             \
    X(EVENT_ACTIVE, "active", AUDIT_MAIN)             \
    X(EVENT_JOIN, "join", AUDIT_MEMBERS)              \
    X(EVENT_OPEN, "open", AUDIT_MEMBERS)              \
    X(EVENT_DEPARTURE, "departure", AUDIT_MEMBERS)    \
    X(EVENT_EXIT, "exit", AUDIT_MEMBERS)              \
    X(EVENT_CRASH, "crash", AUDIT_CRASHES)            \
    X(EVENT_TOMBSTONE, "tombstone", AUDIT_TOMBSTONES) \
    X(EVENT_FAILURE, "failure", AUDIT_MAIN)           \
    X(EVENT_PROMOTION, "promotion", AUDIT_MAIN)       \
    X(EVENT_START, "start", AUDIT_MAIN)               \
    X(EVENT_STOP, "stop", AUDIT_MAIN)                 \
    X(EVENT_RESTART, "restart", AUDIT_MAIN)           \
    X(EVENT_REVOKE, "revoke", AUDIT_MAIN)             \
    X(EVENT_PROOF, "proof", AUDIT_MAIN)               \
    X(EVENT_RESET, "reset", AUDIT_MAIN)               \
    X(EVENT_APPLY, "apply", AUDIT_MAIN)               \
    X(EVENT_ROLLBACK, "rollback", AUDIT_MAIN)         \
    X(EVENT_AMENDMENT, "amendment", AUDIT_MAIN)       \
    X(EVENT_ADOPTION, "adoption", AUDIT_MAIN)         \
    X(EVENT_DENIAL, "denial", AUDIT_DENIALS)

#define EVENT_CONSTANT(constant, kind, log) constant,
enum event_kind {
    EVENT_KINDS(EVENT_CONSTANT)
};

struct audit {
    const struct runtime *runtime;
    uint64_t sequence; /* of the latest event; one that was lost leaves a gap in the logs */
    uint64_t written;  /* of the latest in the logs */
    struct {
        int fd;
        size_t size;
    } logs[AUDIT_LOG_COUNT];
    struct list waiters; /* woken by each event, also one that could not be written */
};

/* Carries on the trail that is there. audit_close() is needed also after a failure. */
int audit_open(struct audit *audit, const struct runtime *runtime);
void audit_close(struct audit *audit);

/* Takes the object. It does not fail: a revoke must not depend on room on a disk. */
void audit_emit(struct audit *audit, enum event_kind kind, json_t *fields);

/* Returns an enclosure with the lines of all events after that number, log by log. */
int audit_read(const struct audit *audit, uint64_t after);

/* Returns an array of the latest `count` events in one log that are about that cluster, or NULL. */
json_t *audit_select(const struct audit *audit, enum audit_log log, const char *cluster,
                     size_t count);

/* A JSON string from text that may be anybody's bytes. NULL when out of memory. */
json_t *audit_text(const char *text);
