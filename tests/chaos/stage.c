#include "chaos/stage.h"

struct stage stage;

static void stage_clear(void *unused) {
    cluster_loop_free(stage.loop);
    cluster_peer_unref(stage.bystander);
    cluster_peer_unref(stage.peer);
    cluster_hub_free(stage.hub);
}

void stage_prepare(void **state) {
    const char *wire_path = sweep_prepare(state);
    char **environment = test_alloc(2 * sizeof(char *));

    environment[0] = test_format(TRIPWIRE_VARIABLE "=%s", wire_path);
    stage = (struct stage){.pawn = test_program("pawn"), .environment = environment};
    assert_ok(cluster_loop_new(&stage.loop));
    assert_ok(script_serve(stage.loop));
    test_defer(stage_clear, NULL);
}

static size_t count_segments(void) {
    return test_count_mappings(0, "rw-s");
}

void note_holdings(void) {
    stage.descriptors = test_count_descriptors(0);
    stage.mappings = count_segments();
}

void await_holdings(void) {
    serve_until(stage.loop, test_count_descriptors(0) <= stage.descriptors);
    serve_until(stage.loop, count_segments() <= stage.mappings);
}

bool victim_has_ended(void) {
    return wire->victim != 0 && !process_is_alive(wire->victim);
}

void check_our_result(int r) {
    if (r >= 0)
        return;
    if (wire->state != TRIPWIRE_TRIPPED || (fault_kills(wire->fault) && !cluster_is_disconnect(r)))
        test_fail("the survivor got %d: %s", r, cluster_strerror(r));
    assert_explained(r, cluster_strerror(r));
}

void check_victim(void) {
    run_until(victim_has_ended());

    bool struck = sweep_disarm();
    if (struck && fault_kills(wire->fault))
        return;
    if (!wire->finished)
        test_fail("the victim crashed or was killed");
    if (wire->leak[0] != '\0')
        test_fail("the victim leaked %s", wire->leak);
    if (wire->error && !struck)
        test_fail("the victim failed by itself: %s", wire->text);
    if (wire->error)
        assert_explained(wire->error, wire->text);
}
