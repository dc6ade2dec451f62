/*
 * A cluster's manifest, validated and with its defaults filled in. Parsing looks at the bytes
 * alone, never at the machine, so users and programs that it names may turn out not to exist.
 */
#pragma once

#include <jansson.h>

#include "base/macros.h"
#include "manifest/key.h"
#include "restart/restart.h"
#include "restart/strategy.h"

#define MANIFEST_VERSION       1
#define MANIFEST_SIZE_MAX      (4 * MIB)
#define MANIFEST_NAME_MAX      63 /* bytes, without the NUL */
#define MANIFEST_MEMBERS_MAX   1024
#define MANIFEST_CHANNELS_MAX  4096
#define MANIFEST_INSTANCES_MAX 255
#define MANIFEST_RESTARTS_MAX  1000000

#define MANIFEST_WATCHDOG_MIN_NS (10 * CLUSTER_MSEC)

/* Where a bare `exec` is looked up, and the PATH that members get. */
#define MANIFEST_SEARCH_PATH "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

#define MANIFEST_DIGEST_SIZE 32
#define MANIFEST_NO_ID       UINT32_MAX

/* Bits of manifest_member.caps. */
enum manifest_cap {
    MANIFEST_CAP_REVOKE = 1 << 0,
    MANIFEST_CAP_READ = 1 << 1,
    MANIFEST_CAP_CONTROL = 1 << 2,
    MANIFEST_CAP_CALL = 1 << 3,
    MANIFEST_CAP_CREATE = 1 << 4,
};

struct manifest_sandbox {
    bool enabled; /* the rest is set only then */
    bool network;
    bool spawn;
    char **read; /* absolute paths, ending in NULL */
    char **write;
};

/* 0 is no limit. */
struct manifest_limits {
    uint64_t memory;
    uint32_t files;
};

/* Who may join in a role. At least one field is given, and all that are given must match. */
struct manifest_principal {
    uint32_t uid;                 /* or MANIFEST_NO_ID */
    uint32_t gid;                 /* or MANIFEST_NO_ID */
    const char *user;             /* or NULL */
    const uint8_t *sha256;        /* MANIFEST_DIGEST_SIZE bytes, or NULL */
    const char *unit;             /* or NULL */
    const struct public_key *key; /* or NULL */
};

/* What shows that a spawned member is ready. */
enum manifest_ready {
    MANIFEST_READY_EXEC,
    MANIFEST_READY_JOIN,
    MANIFEST_READY_NOTIFY,
};

struct manifest_roles {
    struct {
        const char *role;
        size_t index; /* into manifest.members */
    } * items;
    size_t count;
};

struct manifest_restart {
    struct restart_config config;
    const char *fallback_role;              /* or NULL */
    const struct manifest_member *fallback; /* likewise; following these comes to an end */
    const char *idle_key;                   /* one that was given though the policy is never */
};

struct manifest_budget {
    uint32_t max_restarts;
    uint64_t window_ns; /* 0 if there is no budget */
};

/* All zeros if there is none. */
struct manifest_degraded_boot {
    const char *trigger_role;
    const char *fallback_role;
    const struct manifest_member *trigger;
    const struct manifest_member *fallback;
    uint64_t timeout_ns;
};

struct manifest_member {
    const char *role;
    uint32_t caps;
    bool required;
    uint32_t instances;
    uint64_t ready_timeout_ns;
    size_t n_channels; /* how many channels name it */

    /* For a member that is spawned. */
    char **exec;           /* ends in NULL; itself NULL for one that joins from outside */
    const uint8_t *sha256; /* MANIFEST_DIGEST_SIZE bytes, or NULL */
    const char *user;      /* a name or a decimal uid, or NULL */
    struct manifest_sandbox sandbox;
    struct manifest_limits limits;
    char **env; /* "NAME=value", ending in NULL; never NULL itself */
    uint64_t stop_timeout_ns;
    struct manifest_roles after;
    enum manifest_ready ready;
    uint64_t watchdog_ns; /* or 0 */
    bool standby;
    struct manifest_restart restart;
    struct quarantine_config quarantine;
    bool is_fallback; /* of some member, or of the boot */

    /* For one that joins from outside. */
    struct manifest_principal principal;
};

/* Its ends differ, and no other channel has the same host and guest. */
struct manifest_channel {
    size_t host; /* an index into manifest.members */
    size_t guest;
    const char *host_role;
    const char *guest_role;
    uint64_t max_payload;
};

struct manifest {
    uint32_t version;
    const char *name;
    uint64_t serial; /* at most INT64_MAX */
    uint64_t quiesce_timeout_ns;
    struct manifest_member *members; /* in the file's order; at least one */
    size_t n_members;
    struct manifest_channel *channels;
    size_t n_channels;
    size_t *order; /* of starting: every index into `members`, each behind those it is after */
    enum strategy strategy;
    struct manifest_budget restart;
    struct manifest_degraded_boot degraded_boot;

    uint8_t digest[MANIFEST_DIGEST_SIZE]; /* SHA-256 of the bytes that were parsed */
    struct arena *arena;                  /* owns all of the above */
};

/*
 * `path` only labels errors, which read "PATH:LINE:COLUMN: cause; remedy". Returns -EINVAL for a
 * manifest that is wrong and -EFBIG for one that is too large. Keeps no pointer to its arguments.
 */
int manifest_parse(const char *path, const void *data, size_t size, struct manifest **manifestp);
void manifest_free(struct manifest *manifest);
DEFINE_CLEANUP(struct manifest *, manifest_free);

/* NULL if no member has that role. */
const struct manifest_member *manifest_find_member(const struct manifest *manifest,
                                                   const char *role);

/*
 * Every key that has an effect, as JSON that is itself a manifest with the same meaning. Returns a
 * new reference, or NULL when out of memory.
 */
json_t *manifest_to_json(const struct manifest *manifest);

/*
 * Whether text can name a cluster or a role: ASCII letters, digits, '_', '-' and '.', not
 * starting with either of the last two. Such a name is safe in a path, a label or a terminal.
 */
bool manifest_name_is_valid(const char *name);
