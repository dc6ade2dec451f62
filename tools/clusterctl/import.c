/* import: the daemon hands over the signed files of its transient clusters. */
#include <string.h>

#include "base/error.h"
#include "output.h"
#include "proposal.h"
#include "remote.h"

static int unhex(const json_t *object, const char *key, char **ret, size_t *ret_size) {
    const char *hex = json_text_at(object, key);
    size_t length = strlen(hex);

    *ret = calloc(1, length / 2 + 1);
    if (!*ret)
        return error_no_memory();
    if (sodium_hex2bin((uint8_t *)*ret, length / 2, hex, length, NULL, ret_size, NULL) < 0)
        return error_set(-EBADMSG, "clusterd's answer has no %s in hexadecimal", key);
    return 0;
}

static int add_transient(struct proposal *proposal, const json_t *transient) {
    const struct workspace *workspace = &proposal->workspace;
    CLEANUP(signed_file_deinit) struct signed_file file = {0};

    int r = unhex(transient, "path", &file.path, NULL);
    if (r >= 0)
        r = unhex(transient, "text", &file.text, &file.text_size);
    if (r >= 0)
        r = unhex(transient, "signature", &file.signature, &file.signature_size);
    if (r < 0)
        return r;
    if (file.path[0] != '/')
        return error_set(-EBADMSG, "clusterd's answer has a path that is not absolute");
    return revision_add(&proposal->revision, workspace->store.catalog, workspace->trust_dir, &file);
}

static int propose_transients(struct proposal *proposal) {
    const struct workspace *workspace = &proposal->workspace;
    const json_t *applied = state_applied(workspace->store.state);
    json_auto_t *transients = NULL;
    const json_t *transient;
    size_t i;

    int r =
        remote_ask_json(&(struct control_request){.operation = "transients"}, NULL, 0, &transients);
    if (r == -ECONNREFUSED) {
        output_diagnostic("no clusterd is running, so there is nothing to import");
        r = 0;
    }
    json_array_foreach (transients, i, transient)
        if (r >= 0)
            r = add_transient(proposal, transient);
    if (r >= 0)
        r = revision_load(&proposal->revision, workspace->store.catalog, workspace->trust_dir,
                          applied);
    return r < 0 ? r : proposal_advance(proposal, workspace_stamp("import", NULL));
}

static int run_import(const struct invocation *invocation) {
    return proposal_carry_out(invocation, WORKSPACE_CREATE, propose_transients);
}

const struct command command_import = {
    .name = "import",
    .summary = "Add the running transient clusters to the applied revision",
    .description =
        "Takes each cluster that came from `create` or --manifest into the state folder,\n"
        "with its relative programs. Nothing restarts. Put their manifests in the folder\n"
        "that you apply, or the next `apply` removes them.\n",
    .examples = "clusterctl import\n",
    .options = {WORKSPACE_OPTIONS, IF_REVISION_OPTION},
    .json = true,
    .run = run_import,
};
