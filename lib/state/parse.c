/* Whatever passes here can be followed without another check, also into a path. */
#include "state/state.h"

#include <string.h>

#include "manifest/bulk.h"
#include "manifest/text.h"
#include "state/catalog.h"
#include "state/refusal.h"

/* Leaves room to count on. */
#define REVISION_MAX (INT64_MAX / 2)

static int wrong(const char *what) {
    return error_set(-EUCLEAN, "%s", what);
}

static int misshapen(const json_error_t *problem) {
    return wrong(TEXT_SHOWN(problem->text));
}

static bool is_number(const json_t *value, json_int_t most) {
    return json_is_integer(value) && json_integer_value(value) >= 0 &&
           json_integer_value(value) <= most;
}

static bool is_name(const json_t *value) {
    return json_is_string(value) && manifest_name_is_valid(json_string_value(value));
}

static bool is_scope(const json_t *scope) {
    const json_t *name;
    size_t i;

    if (json_is_string(scope))
        return strcmp(json_string_value(scope), "daemon") == 0;
    json_array_foreach (scope, i, name)
        if (!is_name(name))
            return false;
    return json_is_array(scope);
}

static int check_entry(json_t *entry, enum resource_kind kind) {
    const char *document, *signature;
    json_t *scope = NULL;
    json_error_t problem;
    json_int_t serial;
    int restored;

    if (json_unpack_ex(entry, &problem, 0, "{ss ss sI s?b s?o}", "document", &document, "signature",
                       &signature, "serial", &serial, "restored", &restored, "applies_to",
                       &scope) < 0)
        return misshapen(&problem);
    if (!catalog_is_digest(document) || !catalog_is_digest(signature))
        return wrong("a digest is not 64 hexadecimal digits");
    if (serial < 0)
        return wrong("a serial is negative");
    if (scope && !is_scope(scope))
        return wrong("\"applies_to\" is neither \"daemon\" nor a list of names");
    if (kind == RESOURCE_POLICY)
        return json_object_get(entry, "programs") ? wrong("a policy has programs") : 0;
    return catalog_check_programs(json_object_get(entry, "programs"));
}

static int check_entries(json_t *entries, enum resource_kind kind) {
    const char *name;
    json_t *entry;

    if (!json_is_object(entries) || json_object_size(entries) > STATE_RESOURCES_MAX)
        return error_set(-EUCLEAN, "\"%s\" is not an object of at most %d entries",
                         resource_kind_key(kind), STATE_RESOURCES_MAX);

    json_object_foreach (entries, name, entry) {
        int r = manifest_name_is_valid(name) ? check_entry(entry, kind) : wrong("a bad name");
        if (r < 0)
            return error_set(r, "the %s %s: %s", resource_kind_name(kind), TEXT_SHOWN(name),
                             cluster_strerror(r));
    }
    return 0;
}

/* Its number must be below `limit`, and those that it refers to below its own. */
static int check_revision(json_t *revision, json_int_t limit) {
    json_t *parent = NULL, *restores = NULL;
    const char *action, *time, *source;
    json_int_t number, uid;
    json_error_t problem;
    int r = 0;

    if (json_unpack_ex(revision, &problem, 0, "{sI ss ss sI s?s s?o s?o}", "revision", &number,
                       "action", &action, "time", &time, "uid", &uid, "source", &source, "parent",
                       &parent, "restores", &restores) < 0)
        return misshapen(&problem);
    if (number < 0 || number >= limit || (parent && !is_number(parent, number - 1)) ||
        (restores && !is_number(restores, number - 1)))
        return wrong("the revisions' numbers are out of order");

    for (enum resource_kind kind = 0; r >= 0 && kind < RESOURCE_KINDS; kind++)
        r = check_entries(revision_entries(revision, kind), kind);
    return r;
}

static int check_serials(json_t *serials) {
    const char *name;
    json_t *serial;

    json_object_foreach (serials, name, serial)
        if (!manifest_name_is_valid(name) || !is_number(serial, INT64_MAX))
            return wrong("\"serials\" holds something other than names and numbers");
    return 0;
}

static int check_state(json_t *state) {
    json_error_t problem;
    json_t *revision;
    size_t i;

    if (json_unpack_ex(state, &problem, 0, "{s{} s[] s{s{} s{}} s[]}", "applied", "history",
                       "serials", "clusters", "policies", "rollbacks") < 0)
        return misshapen(&problem);

    const json_t *newer = state_applied(state);
    int r = check_revision(state_applied(state), REVISION_MAX);
    json_array_foreach (state_history(state), i, revision) {
        if (r >= 0)
            r = check_revision(revision, (json_int_t)revision_number(newer));
        newer = revision;
    }
    for (enum resource_kind kind = 0; r >= 0 && kind < RESOURCE_KINDS; kind++)
        r = check_serials(
            json_object_get(json_object_get(state, "serials"), resource_kind_key(kind)));
    return r;
}

static int damaged(const char *path, const char *why) {
    return refusal(STATE_DAMAGED, -EUCLEAN,
                   "%s is damaged (%s); `clusterctl refresh` restores it from its spare copy", path,
                   why);
}

int state_parse(const char *path, const void *data, size_t size, json_t **ret) {
    json_error_t problem;

    if (size > STATE_SIZE_MAX)
        return damaged(path, "it is too large");

    struct bulk bulk = bulk_of_json(data, size);
    if (bulk.values > STATE_VALUES_MAX || bulk.depth > STATE_DEPTH_MAX) {
        error_record(-EUCLEAN, "it passes the limit of %d values or of %d levels", STATE_VALUES_MAX,
                     STATE_DEPTH_MAX);
        return damaged(path, cluster_strerror(-EUCLEAN));
    }

    json_auto_t *state = json_loadb(data, size, JSON_REJECT_DUPLICATES, &problem);
    if (!state && json_error_code(&problem) == json_error_out_of_memory)
        return error_no_memory();
    if (!state)
        return damaged(path, TEXT_SHOWN(problem.text));

    const json_t *version = json_object_get(state, "version");
    if (!json_is_integer(version))
        return damaged(path, "it has no version");
    if (json_integer_value(version) != STATE_VERSION)
        return refusal(STATE_UNSUPPORTED, -EPROTONOSUPPORT,
                       "%s is of version %lld, and this program reads version %d; upgrade "
                       "libcluster, or `clusterctl apply DIR` to another --state-dir",
                       path, json_integer_value(version), STATE_VERSION);

    int r = check_state(state);
    if (r < 0)
        return damaged(path, cluster_strerror(r));

    *ret = TAKE(state);
    return 0;
}
