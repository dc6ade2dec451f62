/*
 * Makes an actor act as a grain. Each callback is a transaction: the state that it sets and the
 * answers that it gives are put aside, and count only if it does not fail. All of this runs in the
 * actor's turn, without a lock, on fields that are the actor's own.
 */
#include "actor/store.h"

static void begin(struct grain *grain) {
    grain->gate = (struct gate){grain->type->store->scheduler};
    answers_divert(&grain->gate);
}

static int end(struct grain *grain, int result) {
    bool failed = result != 0 && (!reason_is_valid(result) || reason_is_failure(result));
    cluster_message *answer;

    answers_divert(NULL);
    while ((answer = queue_pop(&grain->gate.answers))) {
        if (failed)
            answer_spoil(answer, -ECONNRESET);
        queue_push(&grain->held, answer);
    }

    while (grain->gate.provisos) {
        struct proviso *proviso = grain->gate.provisos;

        grain->gate.provisos = proviso->next;
        proviso->error = failed ? -ECONNRESET : 0;
        proviso->next = grain->provisos;
        grain->provisos = proviso;
    }

    if (grain->is_staged && !failed) {
        struct record replaced = grain->state;

        grain->state = grain->staged;
        grain->staged = replaced;
        grain->is_dirty = true;
    }
    record_deinit(&grain->staged);
    grain->is_staged = false;
    return result;
}

/* After a failed commit, only the store knows what the state is. */
static int reload(struct grain *grain) {
    cluster_store *store = grain->type->store;

    record_deinit(&grain->state);
    pthread_mutex_lock(&store->directory_lock);
    int r = store_read(store, grain->key, &grain->state)
                ?: type_check_record(grain->type, grain->key, &grain->state);
    pthread_mutex_unlock(&store->directory_lock);

    grain->is_spoilt = r < 0;
    return r;
}

static int migrate(cluster_actor *self, struct grain *grain) {
    const cluster_grain_type *type = grain->type;
    uint32_t version = record_version(&grain->state);
    size_t size;

    const void *body = record_body(&grain->state, &size);
    if (!body || version == type->spec.version)
        return 0;

    /* Bytes that the hook leaves as they are get the new version too. */
    int r = type->spec.migrate(self, version, type->userdata);
    return r != 0 || grain->is_staged ? r : cluster_grain_set_state(self, body, size);
}

static int set_up(cluster_actor *self, void *userdata, void **state) {
    struct grain *grain = userdata;
    const cluster_grain_type *type = grain->type;

    if (grain->is_spoilt && reload(grain) < 0)
        return CLUSTER_STOP_STORE_FAILED;

    begin(grain);
    if (migrate(self, grain) != 0)
        return end(grain, CLUSTER_STOP_MIGRATION_ABORTED);
    if (type->spec.activate)
        return end(grain, type->spec.activate(self, type->userdata, state));
    *state = type->userdata;
    return end(grain, 0);
}

static int handle(cluster_actor *self, cluster_message *message, void *state) {
    struct grain *grain = self->userdata;

    grain->has_handled = true;
    begin(grain);
    return end(grain, grain->type->spec.handler(self, message, state));
}

static int time_out(cluster_actor *self, void *state) {
    struct grain *grain = self->userdata;

    begin(grain);
    return end(grain, grain->type->spec.timeout(self, state));
}

static void destroy(cluster_actor *self, cluster_stop_reason reason, void *state) {
    struct grain *grain = self->userdata;

    if (grain->type->spec.deactivate) {
        begin(grain);
        grain->type->spec.deactivate(self, reason, state);
        end(grain, reason);
    }
}

static void retired(cluster_actor *actor) {
    scheduler_add(actor->scheduler, &grain_of(actor)->release_task);
}

void activation_adapt(struct kind *kind) {
    static const struct actor_hooks hooks = {commit_enlist, retired, cluster_grain_identity};

    kind->hooks = &hooks;
    kind->spec.setup = set_up;
    kind->spec.handler = handle;
    kind->spec.timeout = kind->spec.timeout ? time_out : NULL;
    kind->spec.destroy = destroy;
}

cluster_grain_id cluster_grain_identity(const cluster_actor *self) {
    const struct grain *grain = grain_of(self);

    return grain ? grain->id : (cluster_grain_id){0};
}

const void *cluster_grain_state(const cluster_actor *self, size_t *ret_size) {
    const struct grain *grain = grain_of(self);

    if (!grain)
        return record_body(&(struct record){0}, ret_size);
    return record_body(grain->is_staged ? &grain->staged : &grain->state, ret_size);
}

int cluster_grain_set_state(cluster_actor *self, const void *data, size_t size) {
    struct grain *grain = grain_of(self);
    struct record record;

    require_that(grain, "a grain, and this is a plain actor");
    require_argument(data || size == 0);

    const cluster_grain_spec *spec = &grain->type->spec;
    if (size > spec->max_state_bytes)
        return error_set(-EMSGSIZE, "a state of %zu bytes is past max_state_bytes of \"%s\", %zu",
                         size, spec->name, spec->max_state_bytes);

    int r = record_init(&record, RECORD_STATE, spec->version, data, size);
    if (r < 0)
        return r;

    record_deinit(&grain->staged);
    grain->staged = record;
    grain->is_staged = true;
    return 0;
}
