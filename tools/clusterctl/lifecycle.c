/* create, revoke and reset. */
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"
#include "control/enclosure.h"
#include "manifest/manifest.h"
#include "manifest/signed.h"
#include "output.h"
#include "status.h"
#include "waiting.h"

static int report_state(const struct invocation *invocation, json_t *status) {
    if (invocation->json)
        return output_json(json_incref(status));

    CLEANUP(freep) char *awaited = json_join(json_object_get(status, "awaited"));
    if (!awaited)
        return error_no_memory();

    output_line("%s is %s, in generation %lld%s%s.", json_text_at(status, "name"),
                json_text_at(status, "state"), json_number_at(status, "generation"),
                awaited[0] != '\0' ? ", and awaits " : "", awaited);
    return 0;
}

/* Only the daemon judges the manifest. It is read here for the name to show while we wait. */
static int ask_to_create(const struct control_request *request, const struct signed_file *file,
                         const int enclosures[2], json_t **ret) {
    CLEANUP(manifest_freep) struct manifest *manifest = NULL;

    if (!request->wait || !terminal_is_at(STDERR_FILENO) ||
        manifest_parse(file->path, file->text, file->text_size, &manifest) < 0)
        return remote_ask_json(request, enclosures, 2, ret);

    const struct waiting waiting = {manifest->name, WAITING_FOR_ARRIVAL, "become active"};
    return waiting_ask(&waiting, request, enclosures, 2, ret);
}

/* The bytes go to the daemon, which may not be able to read the file, and must not trust us. */
static int run_create(const struct invocation *invocation) {
    struct control_request request = {
        .operation = "create",
        .wait = invocation_option(invocation, "wait"),
    };
    CLEANUP(signed_file_deinit) struct signed_file file = {0};
    json_auto_t *status = NULL;

    int r = signed_file_read(invocation->arguments[0], &file);
    if (r < 0)
        return r;
    if ((size_t)snprintf(request.text, sizeof(request.text), "%s", file.path) >=
        sizeof(request.text))
        return error_set(-ENAMETOOLONG, "the manifest's path is too long; move it");

    CLEANUP(fd_close) int text = enclosure_from_bytes(file.text, file.text_size);
    CLEANUP(fd_close) int signature = enclosure_from_bytes(file.signature, file.signature_size);
    if (text < 0 || signature < 0)
        return signature < 0 ? signature : text;

    r = ask_to_create(&request, &file, (int[]){text, signature}, &status);
    return r < 0 ? r : report_state(invocation, status);
}

const struct command command_create = {
    .name = "create",
    .arguments = "FILE",
    .summary = "Create a cluster from a signed manifest",
    .description =
        "Has the daemon verify FILE against FILE.minisig and start its members. Nothing\n"
        "changes unless the signature, the manifest and every program are in order.\n",
    .examples = "clusterctl create --wait imaging.yaml\n",
    .options = {{"wait", NULL, "Return once it is active, or fail if it never will be"}},
    .min_arguments = 1,
    .max_arguments = 1,
    .json = true,
    .run = run_create,
};

static int set_channel(const struct invocation *invocation, struct control_request *request) {
    const char *channel = invocation_option(invocation, "channel");
    if (!channel)
        return 0;

    const char *colon = strchr(channel, ':');
    if (invocation->arguments[1])
        return usage_error(invocation->command, "give either ROLE or --channel, not both");
    if (!colon || colon == channel || colon[1] == '\0')
        return usage_error(invocation->command, "--channel takes two roles, as in editor:blur");

    CLEANUP(freep) char *host = strndup(channel, (size_t)(colon - channel));
    int r = host ? control_set_name(request->role, host, "role") : error_no_memory();
    return r < 0 ? r : control_set_name(request->guest, colon + 1, "role");
}

static int print_outcome(const char *cluster, const json_t *outcome) {
    CLEANUP(freep) char *killed = json_join(json_object_get(outcome, "killed"));
    if (!killed)
        return error_no_memory();

    if (json_has(outcome, "role"))
        output_line("Revoked the role %s of %s.", json_text_at(outcome, "role"), cluster);
    else if (json_has(outcome, "host"))
        output_line("Revoked the channel %s:%s of %s.", json_text_at(outcome, "host"),
                    json_text_at(outcome, "guest"), cluster);
    else
        output_line("Revoked %s.", cluster);

    if (killed[0] != '\0')
        output_line("Killed for not letting go in time: %s.", killed);
    return status_print_proof(outcome);
}

static int run_revoke(const struct invocation *invocation) {
    const char *reason = invocation_option(invocation, "reason");
    struct control_request request;
    json_auto_t *outcome = NULL;

    int r = remote_prepare(&request, "revoke", invocation);
    if (r == 0)
        r = set_channel(invocation, &request);
    if (r != 0)
        return r;

    request.wait = true;
    snprintf(request.text, sizeof(request.text), "%s", reason ? reason : "");
    r = waiting_ask(&(struct waiting){request.cluster, WAITING_FOR_DEPARTURE, "let go"}, &request,
                    NULL, 0, &outcome);
    if (r < 0)
        return r;

    r = invocation->json ? output_json(json_incref(outcome))
                         : print_outcome(request.cluster, outcome);
    if (r >= 0 && !json_is_true(json_object_get(outcome, "proven")) &&
        json_array_size(json_object_get(outcome, "pending")) == 0)
        return error_set(-EBUSY, "the revoke is in force but not proven: a channel could not be "
                                 "sealed, so some process may still share its memory; end the "
                                 "processes that the members started");
    return r;
}

const struct command command_revoke = {
    .name = "revoke",
    .arguments = "CLUSTER [ROLE]",
    .summary = "Take back a cluster, a role or a channel",
    .description =
        "Stops all traffic at once, waits for the members to let go, kills those that it\n"
        "names and that don't, and has the kernel seal the memory. What is revoked stays\n"
        "so until `reset`. Fails if the seal is refused for good.\n",
    .examples = "clusterctl revoke imaging\n"
                "clusterctl revoke imaging blur --reason 'leaks memory'\n"
                "clusterctl revoke imaging --channel editor:viewer\n",
    .options = {{"channel", "HOST:GUEST", "Only the channels between these two roles"},
                {"reason", "TEXT", "For the members and the audit trail"},
                GENERATION_OPTION},
    .min_arguments = 1,
    .max_arguments = 2,
    .json = true,
    .run = run_revoke,
};

static int run_reset(const struct invocation *invocation) {
    struct control_request request;
    json_auto_t *status = NULL;

    int r = remote_prepare(&request, "reset", invocation);
    if (r == 0)
        r = remote_ask_json(&request, NULL, 0, &status);
    return r != 0 ? r : report_state(invocation, status);
}

const struct command command_reset = {
    .name = "reset",
    .arguments = "CLUSTER [ROLE]",
    .summary = "Lift a revoke, and forget failures",
    .description =
        "Reopens revoked roles and channels, and starts failed and quarantined members.\n"
        "With ROLE, only that role and its channels. A cluster that was revoked as a\n"
        "whole is formed anew, as the next generation.\n",
    .examples = "clusterctl reset imaging blur\n",
    .options = {GENERATION_OPTION},
    .min_arguments = 1,
    .max_arguments = 2,
    .json = true,
    .run = run_reset,
};
