/*
 * The policies in force, with their users and groups looked up. They are replaced as a whole, in
 * two steps, so that whoever applies a revision can find out all that is wrong before it changes
 * anything. Checking signatures and serials is that caller's job.
 */
#pragma once

#include "manifest/policy.h"

struct api;
struct authority;
struct caller;

/*
 * Changes nothing, and keeps no pointer to the policies. There may be none. A user or a group that
 * does not exist is logged and allowed nothing, since a deleted account must not stop a boot.
 */
int authority_prepare(const struct policy *const *policies, size_t n_policies,
                      struct authority **ret);

/* For one that is not committed. */
void authority_free(struct authority *authority);
DEFINE_CLEANUP(struct authority *, authority_free);

/*
 * Takes the authority and puts it in force. Requests, calls and connections that were there by a
 * right that is now gone end at once; an operator's and a member's are never among them.
 */
void authority_commit(struct api *api, struct authority *authority);

/* In the rest, a NULL authority allows nothing. The results are bits of enum policy_action. */

/* With a NULL cluster, only what applies to the daemon counts. */
uint32_t authority_allows(const struct authority *authority, const struct caller *caller,
                          const char *cluster);

/* What is allowed on the daemon or on any cluster. */
uint32_t authority_allows_somewhere(const struct authority *authority, const struct caller *caller);

/* An array of {"name", "serial", "applies_to", "unknown"}. NULL when out of memory. */
json_t *authority_to_json(const struct authority *authority);
