/* The manager's methods. Each turns its arguments into a request, and the result into its reply. */
#include <stdio.h>

#include "api/bus_private.h"
#include "base/fd.h"
#include "control/enclosure.h"
#include "manifest/schema.h"
#include "manifest/signature.h"
#include "manifest/signed.h"

static const char *name_in(const json_t *status) {
    return json_string_value(json_object_get(status, "name"));
}

static int answer_list(sd_bus_message *reply, json_t *list) {
    json_auto_t *rows = json_array();
    json_t *entry;
    size_t i;

    json_array_foreach (list, i, entry)
        rows = json_with_item(
            rows, json_pack("[sOOo]", name_in(entry), json_object_get(entry, "generation"),
                            json_object_get(entry, "state"), bus_cluster_path(name_in(entry))));
    return bus_append(reply, "a(stso)", rows);
}

static int answer_json(sd_bus_message *reply, json_t *result) {
    CLEANUP(freep) char *text = json_dumps(result, JSON_COMPACT | JSON_ENSURE_ASCII);

    return text ? sd_bus_message_append(reply, "s", text) : error_no_memory();
}

static int answer_path(sd_bus_message *reply, json_t *status) {
    json_auto_t *path = bus_cluster_path(name_in(status));

    return bus_append(reply, "o", path);
}

static int answer_outcome(sd_bus_message *reply, json_t *outcome) {
    int r = bus_append(reply, "b", json_object_get(outcome, "proven"));

    if (r >= 0)
        r = bus_append(reply, "as", json_object_get(outcome, "killed"));
    return r < 0 ? r : bus_append(reply, "as", json_object_get(outcome, "pending"));
}

/* Their arguments are all strings, and are the request's fields of these names, in this order. */
static const struct method {
    const char *name;
    const char *operation;
    enum {
        CLUSTER = 1 << 0,
        ROLE = 1 << 1,
        GUEST = 1 << 2,
        TEXT = 1 << 3,
    } arguments;
    int (*answer)(sd_bus_message *reply, json_t *result);
} methods[] = {
    {"List", "list", 0, answer_list},
    {"Status", "status", CLUSTER, answer_json},
    {"GetCluster", "status", CLUSTER, answer_path},
    {"Revoke", "revoke", CLUSTER | ROLE | TEXT, answer_outcome},
    {"RevokeChannel", "revoke", CLUSTER | ROLE | GUEST | TEXT, answer_outcome},
    {"Start", "start", CLUSTER | ROLE},
    {"Stop", "stop", CLUSTER | ROLE},
    {"Restart", "restart", CLUSTER | ROLE},
    {"Reset", "reset", CLUSTER | ROLE},
};

static int copy_text(char *field, size_t size, const char *text, const char *what) {
    if ((size_t)snprintf(field, size, "%s", text) >= size)
        return error_set(-EINVAL, "the %s is longer than %zu bytes; shorten it", what, size - 1);
    return 0;
}

static int read_text(sd_bus_message *message, char *field, size_t size, const char *what) {
    const char *text;

    int r = sd_bus_message_read(message, "s", &text);
    return r < 0 ? r : copy_text(field, size, text, what);
}

static int read_request(sd_bus_message *message, const struct method *method,
                        struct control_request *request) {
    int r = control_set_name(request->operation, method->operation, "operation");

    if (r >= 0 && method->arguments & CLUSTER)
        r = read_text(message, request->cluster, sizeof(request->cluster), "cluster's name");
    if (r >= 0 && method->arguments & ROLE)
        r = read_text(message, request->role, sizeof(request->role), "role");
    if (r >= 0 && method->arguments & GUEST)
        r = read_text(message, request->guest, sizeof(request->guest), "guest's role");
    if (r >= 0 && method->arguments & TEXT)
        r = read_text(message, request->text, sizeof(request->text), "reason");

    /* With no guest the request would be for more than a channel. */
    if (r >= 0 && method->arguments & GUEST && request->guest[0] == '\0')
        return error_set(-EINVAL, "a channel has a host and a guest; name both");
    return r;
}

static int on_method(sd_bus_message *message, void *bus, sd_bus_error *unused) {
    struct bus_call *call = ((struct bus *)bus)->current;
    struct control_request request = {0};
    const struct method *method = methods;

    while (strcmp(method->name, sd_bus_message_get_member(message)) != 0)
        method++;
    call->answer = method->answer;
    request.wait = method->answer == answer_outcome;

    int r = read_request(message, method, &request);
    return bus_call_reply(call, r < 0 ? r : bus_call_order(call, &request, NULL, 0));
}

/* The last argument, whether to wait, is yet to be read. */
static int create(struct bus_call *call, const struct signed_file *file) {
    struct control_request request = {.operation = "create"};
    int wait;

    if (file->text_size > MANIFEST_SIZE_MAX || file->signature_size > SIGNATURE_SIZE_MAX)
        return error_set(-EFBIG, "the manifest or its signature is too large; see whether these "
                                 "are the right files");

    int r = sd_bus_message_read(call->message, "b", &wait);
    if (r >= 0)
        r = copy_text(request.text, sizeof(request.text), file->path, "manifest's path");
    if (r < 0)
        return r;

    CLEANUP(fd_close) int text = enclosure_from_bytes(file->text, file->text_size);
    CLEANUP(fd_close) int signature = enclosure_from_bytes(file->signature, file->signature_size);
    if (text < 0 || signature < 0)
        return signature < 0 ? signature : text;

    request.wait = wait;
    call->answer = answer_path;
    return bus_call_order(call, &request, (int[]){text, signature}, 2);
}

static int read_path(sd_bus_message *message, char **ret) {
    int r = sd_bus_message_read(message, "s", ret);

    if (r >= 0 && (*ret)[0] != '/')
        return error_set(-EINVAL, "the manifest's path is relative; give it from /");
    return r;
}

static int on_create(sd_bus_message *message, void *bus, sd_bus_error *unused) {
    struct bus_call *call = ((struct bus *)bus)->current;
    struct signed_file borrowed = {0};

    int r = read_path(message, &borrowed.path);
    if (r >= 0)
        r = sd_bus_message_read_array(message, 'y', (const void **)&borrowed.text,
                                      &borrowed.text_size);
    if (r >= 0)
        r = sd_bus_message_read_array(message, 'y', (const void **)&borrowed.signature,
                                      &borrowed.signature_size);
    return bus_call_reply(call, r < 0 ? r : create(call, &borrowed));
}

/* For anybody else, we would be reading files that they may not. */
static int require_operator(struct bus_call *call) {
    struct registry *registry = call->bus->api->registry;
    struct standing standing = caller_assess(&call->caller, registry, NULL);

    if (standing.is_operator)
        return 0;

    call->futile = !standing_is_known(standing);
    return caller_deny(&call->caller, registry, "create", "", "",
                       error_set(-EACCES, "permission denied: clusterd reads files only for root "
                                          "and for its own user; send the bytes with Create()"));
}

static int on_create_from_file(sd_bus_message *message, void *bus, sd_bus_error *unused) {
    struct bus_call *call = ((struct bus *)bus)->current;
    CLEANUP(signed_file_deinit) struct signed_file file = {0};
    char *path;

    int r = require_operator(call);
    if (r >= 0)
        r = read_path(message, &path);
    if (r >= 0)
        r = signed_file_read_regular(path, &file);
    return bus_call_reply(call, r < 0 ? r : create(call, &file));
}

static int on_subscribe(sd_bus_message *message, void *bus, sd_bus_error *unused) {
    struct bus_call *call = ((struct bus *)bus)->current;

    return bus_call_reply(call, bus_subscribe(call));
}

static int on_unsubscribe(sd_bus_message *message, void *bus, sd_bus_error *unused) {
    struct bus_call *call = ((struct bus *)bus)->current;

    bus_unsubscribe(call);
    return bus_call_reply(call, 0);
}

static int get_version(sd_bus *connection, const char *path, const char *interface,
                       const char *property, sd_bus_message *reply, void *bus,
                       sd_bus_error *error) {
    return sd_bus_message_append(reply, "s", PROJECT_VERSION);
}

#define ANYBODY SD_BUS_VTABLE_UNPRIVILEGED

#define COMMAND(name)                                                                     \
    SD_BUS_METHOD_WITH_ARGS(name, SD_BUS_ARGS("s", cluster, "s", role), SD_BUS_NO_RESULT, \
                            on_method, ANYBODY)

static const sd_bus_vtable vtable[] = {
    SD_BUS_VTABLE_START(0),
    SD_BUS_PROPERTY("Version", "s", get_version, 0, SD_BUS_VTABLE_PROPERTY_CONST),
    SD_BUS_METHOD_WITH_ARGS("List", SD_BUS_NO_ARGS, SD_BUS_RESULT("a(stso)", clusters), on_method,
                            ANYBODY),
    SD_BUS_METHOD_WITH_ARGS("Status", SD_BUS_ARGS("s", cluster), SD_BUS_RESULT("s", json),
                            on_method, ANYBODY),
    SD_BUS_METHOD_WITH_ARGS("GetCluster", SD_BUS_ARGS("s", cluster), SD_BUS_RESULT("o", object),
                            on_method, ANYBODY),
    SD_BUS_METHOD_WITH_ARGS("Create",
                            SD_BUS_ARGS("s", path, "ay", manifest, "ay", signature, "b", wait),
                            SD_BUS_RESULT("o", object), on_create, ANYBODY),
    SD_BUS_METHOD_WITH_ARGS("CreateFromFile", SD_BUS_ARGS("s", path, "b", wait),
                            SD_BUS_RESULT("o", object), on_create_from_file, ANYBODY),
    SD_BUS_METHOD_WITH_ARGS("Revoke", SD_BUS_ARGS("s", cluster, "s", role, "s", reason),
                            SD_BUS_RESULT("b", proven, "as", killed, "as", pending), on_method,
                            ANYBODY),
    SD_BUS_METHOD_WITH_ARGS(
        "RevokeChannel", SD_BUS_ARGS("s", cluster, "s", host, "s", guest, "s", reason),
        SD_BUS_RESULT("b", proven, "as", killed, "as", pending), on_method, ANYBODY),
    COMMAND("Start"),
    COMMAND("Stop"),
    COMMAND("Restart"),
    COMMAND("Reset"),
    SD_BUS_METHOD_WITH_ARGS("Subscribe", SD_BUS_NO_ARGS, SD_BUS_NO_RESULT, on_subscribe, ANYBODY),
    SD_BUS_METHOD_WITH_ARGS("Unsubscribe", SD_BUS_NO_ARGS, SD_BUS_NO_RESULT, on_unsubscribe,
                            ANYBODY),
    SD_BUS_SIGNAL_WITH_ARGS("ClusterAdded", SD_BUS_ARGS("s", cluster, "o", object), 0),
    SD_BUS_SIGNAL_WITH_ARGS("ClusterRemoved", SD_BUS_ARGS("s", cluster, "o", object), 0),
    SD_BUS_VTABLE_END,
};

int bus_add_manager(struct bus *bus) {
    return sd_bus_add_object_vtable(bus->connection, NULL, BUS_PATH, BUS_MANAGER_INTERFACE, vtable,
                                    bus);
}
