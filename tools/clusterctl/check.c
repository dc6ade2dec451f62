/* check: validates a manifest or a policy as the daemon would, and points out what is unwise. */
#include <inttypes.h>

#include "answer.h"
#include "base/error.h"
#include "command.h"
#include "manifest/file.h"
#include "manifest/policy.h"
#include "manifest/units.h"
#include "output.h"

static void warn_of_endless_restarts(const char *path, const struct manifest_member *member) {
    const struct restart_config *config = &member->restart.config;
    char window[UNITS_TEXT_SIZE];

    if (!member->exec || !restart_is_endless(config))
        return;

    output_diagnostic("%s: warning: the restart budget of '%s' can never run out, since its "
                      "backoff spreads %" PRIu32 " restarts over the whole window of %s or more; "
                      "to give up on a crash loop, lower max_restarts or lengthen the window",
                      path, member->role, config->max_restarts,
                      duration_format(config->window_ns, window));
}

static void warn_of_idle_keys(const char *path, const struct manifest_member *member) {
    const struct restart_config *config = &member->restart.config;
    const char *key = member->restart.idle_key;

    if (config->policy == RESTART_NEVER && member->quarantine.threshold > 0)
        key = "quarantine";
    if (key)
        output_diagnostic("%s: warning: '%s' has no effect on '%s', whose policy is never to "
                          "restart; remove it, or change the policy",
                          path, key, member->role);
    else if (config->pledge_violations)
        output_diagnostic("%s: warning: '%s' is restarted even after it has tried to leave its "
                          "sandbox; remove pledge_violations unless that is meant",
                          path, member->role);
}

static void warn_of_idle_cluster_budget(const char *path, const struct manifest *manifest) {
    const struct manifest_budget *budget = &manifest->restart;
    char window[UNITS_TEXT_SIZE];
    uint64_t most = 0;

    for (size_t i = 0; i < manifest->n_members; i++) {
        const struct manifest_member *member = &manifest->members[i];

        if (member->exec)
            most += member->instances *
                    restart_most_within(&member->restart.config, budget->window_ns, UINT32_MAX);
    }
    if (budget->window_ns > 0 && most <= budget->max_restarts)
        output_diagnostic("%s: warning: the cluster's restart budget can never run out, since its "
                          "members' own budgets and backoffs allow only %" PRIu64 " restarts in "
                          "%s; lower its max_restarts or lengthen its window",
                          path, most, duration_format(budget->window_ns, window));
}

static const char *plural(size_t count) {
    return count == 1 ? "" : "s";
}

static int check_manifest(const struct invocation *invocation, const char *data, size_t size) {
    const char *path = invocation->arguments[0];
    CLEANUP(manifest_freep) struct manifest *manifest = NULL;

    int r = manifest_parse(path, data, size, &manifest);
    if (r < 0)
        return r;

    for (size_t i = 0; i < manifest->n_members; i++) {
        warn_of_endless_restarts(path, &manifest->members[i]);
        warn_of_idle_keys(path, &manifest->members[i]);
    }
    warn_of_idle_cluster_budget(path, manifest);

    if (invocation->json)
        return output_json(manifest_to_json(manifest));

    output_line("%s is valid: cluster %s, with %zu member%s and %zu channel%s.", path,
                manifest->name, manifest->n_members, plural(manifest->n_members),
                manifest->n_channels, plural(manifest->n_channels));
    return 0;
}

static int check_policy(const struct invocation *invocation, const char *data, size_t size) {
    const char *path = invocation->arguments[0];
    CLEANUP(policy_freep) struct policy *policy = NULL;

    int r = policy_parse(path, data, size, &policy);
    if (r < 0)
        return r;
    if (invocation->json)
        return output_json(policy_to_json(policy));

    json_auto_t *scope = policy_scope_to_json(&policy->applies_to);
    CLEANUP(freep) char *clusters = scope ? json_join(scope) : NULL;
    if (!clusters)
        return error_no_memory();

    output_line("%s is valid: policy %s, with %zu rule%s for %s.", path, policy->name,
                policy->n_rules, plural(policy->n_rules),
                policy->applies_to.daemon ? "the daemon and all its clusters" : clusters);
    return 0;
}

static int run_check(const struct invocation *invocation) {
    CLEANUP(freep) char *data = NULL;
    size_t size;

    int r = file_read(invocation->arguments[0], MANIFEST_SIZE_MAX, &data, &size);
    if (r < 0)
        return r;
    return policy_recognize(data, size) ? check_policy(invocation, data, size)
                                        : check_manifest(invocation, data, size);
}

const struct command command_check = {
    .name = "check",
    .arguments = "FILE",
    .summary = "Validate a manifest or a policy",
    .description =
        "Validates a manifest or a policy, with no daemon and no signature. Programs,\n"
        "users and groups are not looked up, so it can be meant for another machine. With\n"
        "--json, prints it with its defaults filled in.\n",
    .examples = "clusterctl check imaging.yaml\n"
                "clusterctl check --json imaging.yaml | jq .members.blur.restart\n",
    .min_arguments = 1,
    .max_arguments = 1,
    .json = true,
    .run = run_check,
};
