/* How one state follows from another. Revisions only count up: a rollback is a new one too. */
#include "state/state.h"

#include <inttypes.h>

#include "manifest/schema.h"
#include "state/refusal.h"

const char *resource_kind_name(enum resource_kind kind) {
    return kind == RESOURCE_CLUSTER ? "cluster" : "policy";
}

const char *resource_kind_key(enum resource_kind kind) {
    return kind == RESOURCE_CLUSTER ? "clusters" : "policies";
}

static uint64_t number_at(const json_t *object, const char *key) {
    return (uint64_t)json_integer_value(json_object_get(object, key));
}

json_t *state_applied(const json_t *state) {
    return json_object_get(state, "applied");
}

json_t *state_history(const json_t *state) {
    return json_object_get(state, "history");
}

json_t *revision_entries(const json_t *revision, enum resource_kind kind) {
    return json_object_get(revision, resource_kind_key(kind));
}

uint64_t revision_number(const json_t *revision) {
    return number_at(revision, "revision");
}

static json_t *serials_of(const json_t *state, enum resource_kind kind) {
    return json_object_get(json_object_get(state, "serials"), resource_kind_key(kind));
}

int state_check_serial(const json_t *state, enum resource_kind kind, const char *name,
                       uint64_t serial) {
    uint64_t highest = number_at(serials_of(state, kind), name);

    if (serial < highest)
        return refusal(SERIAL_STALE, -ESTALE,
                       "the %s %s has serial %" PRIu64 ", but serial %" PRIu64
                       " was already applied; raise `serial` and sign it again, or go back with "
                       "`clusterctl rollback`",
                       resource_kind_name(kind), name, serial, highest);
    return 0;
}

static json_t *revision_new(uint64_t number, json_t *stamp) {
    json_auto_t *revision = json_pack("{sI}", "revision", (json_int_t)number);

    return json_object_update_new(revision, stamp) < 0 ? NULL : TAKE(revision);
}

json_t *state_new(json_t *stamp) {
    json_t *revision = revision_new(0, stamp);

    for (enum resource_kind kind = 0; kind < RESOURCE_KINDS; kind++)
        revision = json_with_key(revision, resource_kind_key(kind), json_object());
    return json_pack("{si so s[] s{s{} s{}} s[]}", "version", STATE_VERSION, "applied", revision,
                     "history", "serials", "clusters", "policies", "rollbacks");
}

/* Puts an item, which it takes, at the front of an array, whose last ones give way. */
static int push(json_t *array, json_t *item, size_t most) {
    while (json_array_size(array) >= most)
        json_array_remove(array, json_array_size(array) - 1);
    return json_array_insert_new(array, 0, item) < 0 ? error_no_memory() : 0;
}

/* A copy of the state in which `contents` is applied. NULL when out of memory. */
static json_t *succeed(const json_t *state, const json_t *contents, json_t *stamp) {
    json_auto_t *revision = revision_new(revision_number(state_applied(state)) + 1, stamp);
    json_auto_t *next = json_deep_copy(state);

    for (enum resource_kind kind = 0; kind < RESOURCE_KINDS; kind++)
        revision = json_with_key(revision, resource_kind_key(kind),
                                 json_deep_copy(revision_entries(contents, kind)));

    if (push(state_history(next), json_incref(state_applied(next)), STATE_HISTORY_MAX) < 0 ||
        json_object_set(next, "applied", revision) < 0)
        return NULL;
    return TAKE(next);
}

static bool same_document(const json_t *entry, const json_t *other) {
    return json_equal(json_object_get(entry, "document"), json_object_get(other, "document"));
}

/* A document that is applied already may stay, though a rollback took it below the highest. */
static int admit(json_t *next, const json_t *former, enum resource_kind kind) {
    const char *name;
    json_t *entry;

    json_object_foreach (revision_entries(state_applied(next), kind), name, entry) {
        const json_t *present = json_object_get(revision_entries(former, kind), name);

        if (same_document(entry, present)) {
            if (json_is_true(json_object_get(present, "restored")) &&
                json_object_set_new(entry, "restored", json_true()) < 0)
                return error_no_memory();
            continue;
        }

        int r = state_check_serial(next, kind, name, number_at(entry, "serial"));
        if (r < 0)
            return r;
        if (number_at(entry, "serial") > 0 &&
            json_object_set(serials_of(next, kind), name, json_object_get(entry, "serial")) < 0)
            return error_no_memory();
    }
    return 0;
}

int state_advance(const json_t *state, const json_t *revision, json_t *stamp, json_t **ret) {
    const json_t *former = state_applied(state);
    bool differs = false;

    json_auto_t *next =
        succeed(state, revision,
                json_with_key(stamp, "parent", json_integer((json_int_t)revision_number(former))));
    if (!next)
        return error_no_memory();

    for (enum resource_kind kind = 0; kind < RESOURCE_KINDS; kind++) {
        int r = admit(next, former, kind);
        if (r < 0)
            return r;
        differs |= !json_equal(revision_entries(state_applied(next), kind),
                               revision_entries(former, kind));
    }

    *ret = differs ? TAKE(next) : NULL;
    return differs;
}

/* Marks what the rollback brings back, and lists what of that is below the highest serial. */
static int mark_restored(json_t *next, const json_t *former, enum resource_kind kind,
                         json_t *lowered) {
    const char *name;
    json_t *entry;
    int failed = 0;

    json_object_foreach (revision_entries(state_applied(next), kind), name, entry) {
        const json_t *present = json_object_get(revision_entries(former, kind), name);
        json_int_t highest = (json_int_t)number_at(serials_of(next, kind), name);
        json_int_t serial = (json_int_t)number_at(entry, "serial");

        if (!same_document(entry, present) || json_is_true(json_object_get(present, "restored")))
            failed |= json_object_set_new(entry, "restored", json_true());
        if (serial < highest)
            failed |= json_array_append_new(
                lowered, json_pack("{ss ss sI sI}", "kind", resource_kind_name(kind), "name", name,
                                   "serial", serial, "highest", highest));
    }
    return failed ? error_no_memory() : 0;
}

/* It takes over its target's parent, so that rolling back again goes further back. */
int state_roll_back(const json_t *state, const json_t *target, json_t *stamp, json_t **ret) {
    json_auto_t *lowered = json_array();
    json_auto_t *heading =
        json_with_key(stamp, "restores", json_integer((json_int_t)revision_number(target)));
    json_t *full = json_pack("{sO* sO*}", "parent", json_object_get(target, "parent"), "source",
                             json_object_get(target, "source"));

    json_object_update(full, heading);
    json_auto_t *next = succeed(state, target, full);
    if (!next || !heading)
        return error_no_memory();

    int r = 0;
    for (enum resource_kind kind = 0; r >= 0 && kind < RESOURCE_KINDS; kind++)
        r = mark_restored(next, state_applied(state), kind, lowered);
    if (r >= 0)
        r = push(json_object_get(next, "rollbacks"),
                 json_with_key(revision_new(revision_number(state_applied(next)), TAKE(heading)),
                               "lowered", TAKE(lowered)),
                 STATE_ROLLBACKS_MAX);
    if (r < 0)
        return r;

    *ret = TAKE(next);
    return 0;
}

int state_find_target(const json_t *state, const uint64_t *number, json_t **ret) {
    const json_t *applied = state_applied(state);
    uint64_t wanted = number ? *number : number_at(applied, "parent");
    json_t *revision;
    size_t i;

    if (!number && !json_object_get(applied, "parent"))
        return error_set(-ENOENT, "there is nothing left to roll back; `clusterctl refresh` lists "
                                  "the revisions that --to can name");
    if (wanted == revision_number(applied))
        return error_set(-EALREADY, "revision %" PRIu64 " is the applied one; name an earlier one",
                         wanted);

    json_array_foreach (state_history(state), i, revision) {
        if (revision_number(revision) == wanted) {
            *ret = revision;
            return 0;
        }
    }
    return error_set(-ENOENT,
                     "revision %" PRIu64 " is not among the %d that are kept; `clusterctl refresh` "
                     "lists those that --to can name",
                     wanted, STATE_HISTORY_MAX);
}
