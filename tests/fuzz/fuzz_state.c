/*
 * The input is a state.json. If it is accepted, its names lead nowhere but into the catalog, and
 * each state that can follow from it is accepted too: a change never leaves an unreadable file.
 */
#include "fuzz/fuzz.h"
#include "manifest/bulk.h"
#include "state/catalog.h"
#include "state/state.h"

static void demand_in_catalog(struct catalog_item item) {
    demand(catalog_is_digest(item.digest));
    demand(item.name[0] && !strchr(item.name, '/'));
    demand(strcmp(item.name, ".") != 0 && strcmp(item.name, "..") != 0);
}

static void check_paths(const json_t *revision) {
    const char *name, *exec;
    json_t *entry, *digest;

    for (enum resource_kind kind = 0; kind < RESOURCE_KINDS; kind++) {
        json_object_foreach (revision_entries(revision, kind), name, entry) {
            demand_in_catalog(catalog_document(name, entry));
            demand_in_catalog(catalog_signature(name, entry));
            json_object_foreach (json_object_get(entry, "programs"), exec, digest)
                demand_in_catalog(catalog_program(exec, digest));
        }
    }
}

static json_t *stamp(void) {
    return json_pack("{ss ss si}", "action", "apply", "time", "2000-01-01T00:00:00Z", "uid", 0);
}

/* `r` and `next`, which it takes, are from a change to `state`. */
static void check_successor(const json_t *state, int r, json_t *next) {
    json_auto_t *owned = next;
    json_auto_t *again = NULL;

    if (r < 0)
        demand_explained(r);
    if (!owned)
        return;

    CLEANUP(freep) char *text = json_dumps(next, JSON_COMPACT);
    demand(text && state_parse("f", text, strlen(text), &again) == 0 && json_equal(again, next));
    demand(revision_number(state_applied(next)) == revision_number(state_applied(state)) + 1);
    demand(json_array_size(state_history(next)) <= STATE_HISTORY_MAX);
}

static void check_changes(const json_t *state, const json_t *revision) {
    json_t *advanced = NULL, *rolled_back = NULL;

    int r = state_advance(state, revision, stamp(), &advanced);
    check_successor(state, r, advanced);

    r = state_roll_back(state, revision, stamp(), &rolled_back);
    check_successor(state, r, rolled_back);
}

/* At the very limits, store_begin() refuses the change. */
static bool has_room(const json_t *state, const uint8_t *data, size_t size) {
    return revision_number(state_applied(state)) < INT64_MAX / 4 &&
           bulk_of_json((const char *)data, size).depth < STATE_DEPTH_MAX;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    json_auto_t *state = NULL;
    json_t *revision;
    size_t i;

    int r = state_parse("f", data, size, &state);
    if (r < 0) {
        demand_explained(r);
        return 0;
    }

    check_paths(state_applied(state));
    json_array_foreach (state_history(state), i, revision)
        check_paths(revision);

    r = state_find_target(state, NULL, &revision);
    if (r < 0)
        demand_explained(r);
    else if (has_room(state, data, size))
        check_changes(state, revision);
    return 0;
}
