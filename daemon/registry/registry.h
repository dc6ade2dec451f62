/*
 * The registry knows which clusters there are, who is in them and which channels they hold, and it
 * takes those back. It speaks no protocol and starts no process. What it has to tell the layers
 * that do goes through the two structs below.
 */
#pragma once

#include <sodium.h>

#include "journal/journal.h"
#include "loop/worker.h"
#include "registry/audit.h"

#define REGISTRY_CLUSTERS_MAX 1024  /* that are not yet revoked */
#define REGISTRY_REVOKED_MAX  256   /* that stay visible; the oldest go first */
#define REGISTRY_CHANNELS_MAX 16384 /* in all, with closed ones that await their proof */

struct cluster;
struct member;
struct role;
struct seat;

/* For the supervisor. Beyond `joined`, it hears only of roles that have `exec`. */
struct registry_supervision {
    void (*joined)(struct seat *seat);

    /* The seat's member has departed as crashed. The process that was started may yet live. */
    void (*crashed)(struct seat *seat);

    /* The boot gate has waited too long for the role. Returns whether another will take over. */
    bool (*overdue)(struct role *role);

    /* A revoke has ended the role, and its members have quiesced or were killed. Stop them. */
    void (*dismissed)(struct role *role);

    /* The cluster is no longer listed. Let go of it once its processes are gone. */
    void (*retired)(struct cluster *cluster);
};

/* For whoever speaks to members. */
struct registry_front {
    /* Links a member that is spawned. Takes our end of the socket that it inherits. */
    int (*connect)(struct registry_front *front, struct member *member, int line);
};

struct registry {
    struct reactor *reactor;
    const struct runtime *runtime;
    const struct registry_supervision *supervision;
    struct registry_front *front;

    struct audit audit;
    struct journal journal;
    struct worker *prover;
    uint8_t public_key[crypto_sign_PUBLICKEYBYTES]; /* for cluster records */
    uint8_t secret_key[crypto_sign_SECRETKEYBYTES];

    struct list clusters; /* oldest first, one for each name */
    size_t n_channels;
    uint64_t last_id; /* all that has an id counts from here, and none is reused */
    bool closing;
};

/* registry_deinit() is needed also after a failure. */
int registry_init(struct registry *registry, struct reactor *reactor,
                  const struct runtime *runtime);
void registry_deinit(struct registry *registry);

/* The cluster of that name, revoked or not; or NULL. */
struct cluster *registry_find(const struct registry *registry, const char *name);

/* Whether a cluster of that name could be created now. */
int registry_check_vacancy(const struct registry *registry, const char *name);

/* Lists a new cluster in place of the revoked one of its name. Takes `creation`, for the event. */
int registry_publish(struct registry *registry, struct cluster *cluster, json_t *creation);

/* Revokes every cluster and accepts no more. It is closed when those revokes have ended. */
void registry_close(struct registry *registry);
bool registry_is_closed(const struct registry *registry);
