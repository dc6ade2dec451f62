/*
 * An object for each cluster and for each of its members. None is registered: a call to one runs
 * the operation "status" in the caller's name, and finds its object in the answer.
 */
#include "api/bus_private.h"
#include "api/operations.h"
#include "api/sight.h"
#include "manifest/schema.h"

#define at json_object_get

json_t *bus_cluster_path(const char *name) {
    CLEANUP(freep) char *path = NULL;

    return sd_bus_path_encode(BUS_CLUSTERS_PATH, name, &path) < 0 ? NULL : json_string(path);
}

static json_t *member_path(const json_t *cluster_path, const json_t *member) {
    CLEANUP(freep) char *path = NULL;

    if (sd_bus_path_encode(json_string_value(cluster_path), json_string_value(at(member, "role")),
                           &path) < 0)
        return NULL;
    return json_sprintf("%s/%lld", path, json_integer_value(at(member, "instance")));
}

static json_t *describe_member(json_t *cluster_path, const json_t *member) {
    return json_pack("{sO sO sO sO sO sO sO sO sO sO}", "Cluster", cluster_path, "Role",
                     at(member, "role"), "Instance", at(member, "instance"), "Incarnation",
                     at(member, "incarnation"), "State", at(member, "state"), "Lifecycle",
                     at(member, "lifecycle"), "Pid", at(member, "pid"), "Restarts",
                     at(member, "restarts"), "Required", at(member, "required"), "Revoked",
                     at(member, "revoked"));
}

static json_t *describe_channels(const json_t *channels) {
    json_t *pairs = json_array();
    json_t *channel;
    size_t i;

    json_array_foreach (channels, i, channel)
        pairs = json_with_item(pairs, json_pack("[OO]", at(channel, "host"), at(channel, "guest")));
    return pairs;
}

static json_t *describe_cluster(const json_t *status, json_t *member_paths) {
    return json_pack("{sO sO sO sO sO sO sO sO so sb}", "Name", at(status, "name"), "Generation",
                     at(status, "generation"), "State", at(status, "state"), "Reason",
                     at(status, "reason"), "Serial", at(status, "serial"), "ManifestSha256",
                     at(status, "manifest_sha256"), "Awaited", at(status, "awaited"), "Members",
                     member_paths, "Channels", describe_channels(at(status, "channels")), "Proven",
                     json_is_true(at(at(status, "revoke"), "proven")));
}

json_t *bus_view(const json_t *status) {
    json_auto_t *path = status ? bus_cluster_path(json_string_value(at(status, "name"))) : NULL;
    json_auto_t *paths = json_array();
    json_t *member;
    size_t i;

    if (!path)
        return NULL;

    json_t *view = json_object();
    json_array_foreach (at(status, "members"), i, member) {
        paths = json_with_item(paths, member_path(path, member));
        view = json_with_key(view, json_string_value(json_array_get(paths, i)),
                             describe_member(path, member));
    }
    return json_with_key(view, json_string_value(path), describe_cluster(status, paths));
}

const char *bus_interface_of(const json_t *properties) {
    return at(properties, "Role") ? BUS_MEMBER_INTERFACE : BUS_CLUSTER_INTERFACE;
}

/* Leaves no view if there is no such cluster, and the caller may know that. */
static int look_up(struct bus_call *call, const char *path) {
    struct control_request request = {.operation = "status"};
    size_t size = strlen(BUS_CLUSTERS_PATH);
    CLEANUP(freep) char *name = NULL;

    if (path[size] == '\0')
        return 0;

    CLEANUP(freep) char *own = strndup(path, size + 1 + strcspn(path + size + 1, "/"));
    if (!own || sd_bus_path_decode(own, BUS_CLUSTERS_PATH, &name) < 0)
        return error_no_memory();
    if (!name || control_set_name(request.cluster, name, "cluster") < 0)
        return 0;

    int r = bus_call_order(call, &request, NULL, 0);
    if (r < 0)
        return r == -ENOENT ? 0 : r;

    call->view = bus_view(call->order.result);
    return call->view ? 0 : error_no_memory();
}

static int find_object(sd_bus *connection, const char *path, const char *interface, void *bus,
                       void **ret, sd_bus_error *error) {
    struct bus_call *call = ((struct bus *)bus)->current;

    int r = call->view ? 0 : look_up(call, path);
    if (r < 0)
        return bus_fail(error, r);

    json_t *properties = at(call->view, path);
    if (!properties || strcmp(interface, bus_interface_of(properties)) != 0)
        return 0;

    *ret = properties;
    return 1;
}

static int get_property(sd_bus *connection, const char *path, const char *interface,
                        const char *property, sd_bus_message *reply, void *properties,
                        sd_bus_error *error) {
    return bus_append(reply, bus_property_type(interface, property), at(properties, property));
}

/* For introspection: the members below a cluster's path, and above that the clusters in sight. */
static json_t *gather_paths(struct bus_call *call, const char *prefix) {
    struct registry *registry = call->bus->api->registry;
    struct cluster *cluster;

    if (strlen(prefix) > strlen(BUS_CLUSTERS_PATH)) {
        if (!call->view)
            look_up(call, prefix);
        return call->view ? json_incref(call->view) : json_object();
    }

    json_t *paths = json_object();
    call->order.standing = caller_assess(&call->caller, registry, NULL);
    list_for_each (cluster, &registry->clusters, node) {
        json_auto_t *path = bus_cluster_path(cluster->name);

        if (sight_covers(&call->order, cluster->name))
            paths = json_with_key(paths, json_string_value(path), json_null());
    }
    return paths;
}

static int enumerate(sd_bus *connection, const char *prefix, void *bus, char ***ret,
                     sd_bus_error *error) {
    json_auto_t *paths = gather_paths(((struct bus *)bus)->current, prefix);
    const char *path;
    json_t *unused;
    size_t count = 0;

    char **list = paths ? calloc(json_object_size(paths) + 1, sizeof(char *)) : NULL;
    if (!list)
        return -ENOMEM;

    json_object_foreach (paths, path, unused)
        if ((list[count] = strdup(path)))
            count++;
    *ret = list;
    return 0;
}

#define FIXED(name, type) SD_BUS_PROPERTY(name, type, get_property, 0, SD_BUS_VTABLE_PROPERTY_CONST)
#define CHANGING(name, type) \
    SD_BUS_PROPERTY(name, type, get_property, 0, SD_BUS_VTABLE_PROPERTY_EMITS_CHANGE)

static const sd_bus_vtable cluster_vtable[] = {
    SD_BUS_VTABLE_START(0),          FIXED("Name", "s"),        CHANGING("Generation", "t"),
    CHANGING("State", "s"),          CHANGING("Reason", "s"),   CHANGING("Serial", "t"),
    CHANGING("ManifestSha256", "s"), CHANGING("Awaited", "as"), CHANGING("Members", "ao"),
    CHANGING("Channels", "a(ss)"),   CHANGING("Proven", "b"),   SD_BUS_VTABLE_END,
};

static const sd_bus_vtable member_vtable[] = {
    SD_BUS_VTABLE_START(0),     FIXED("Cluster", "o"),        FIXED("Role", "s"),
    FIXED("Instance", "u"),     CHANGING("Incarnation", "t"), CHANGING("State", "s"),
    CHANGING("Lifecycle", "s"), CHANGING("Pid", "u"),         CHANGING("Restarts", "t"),
    CHANGING("Required", "b"),  CHANGING("Revoked", "b"),     SD_BUS_VTABLE_END,
};

const char *bus_property_type(const char *interface, const char *property) {
    const sd_bus_vtable *entry =
        strcmp(interface, BUS_MEMBER_INTERFACE) == 0 ? member_vtable : cluster_vtable;

    do
        entry++;
    while (strcmp(entry->x.property.member, property) != 0);
    return entry->x.property.signature;
}

int bus_add_objects(struct bus *bus) {
    int r = sd_bus_add_fallback_vtable(bus->connection, NULL, BUS_CLUSTERS_PATH,
                                       BUS_CLUSTER_INTERFACE, cluster_vtable, find_object, bus);
    if (r >= 0)
        r = sd_bus_add_fallback_vtable(bus->connection, NULL, BUS_CLUSTERS_PATH,
                                       BUS_MEMBER_INTERFACE, member_vtable, find_object, bus);
    return r < 0 ? r
                 : sd_bus_add_node_enumerator(bus->connection, NULL, BUS_CLUSTERS_PATH, enumerate,
                                              bus);
}
