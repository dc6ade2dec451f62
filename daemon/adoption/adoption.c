#include "adoption/adoption.h"

#include <string.h>

#include "adoption/restore.h"
#include "api/session.h"
#include "journal/store.h"
#include "loop/log.h"
#include "registry/gate.h"
#include "registry/grant.h"
#include "registry/handback.h"
#include "registry/notes.h"
#include "registry/recall.h"
#include "registry/revoke-notes.h"
#include "registry/seating.h"
#include "supervisor/resumption.h"
#include "systemd/inherited.h"

struct adoption {
    struct api *api;
    char *bytes;
    struct image image;
    struct salvage salvage;
    struct restored *clusters; /* oldest first */
    size_t n_clusters;
};

static void adoption_deinit(struct adoption *adoption) {
    while (adoption->n_clusters > 0)
        restored_deinit(&adoption->clusters[--adoption->n_clusters]);
    free(adoption->clusters);
    salvage_deinit(&adoption->salvage);
    image_deinit(&adoption->image);
    free(adoption->bytes);
}

/* What the journal does not name is left for inherited_close_rest() to remove from the store. */
static void take_from_store(struct adoption *adoption) {
    char name[STORE_NAME_SIZE];

    image_for_each (fact, &adoption->image) {
        enum fact_kind kind = fact->key.kind;

        if (kind == FACT_MEMBER || kind == FACT_CHANNEL || kind == FACT_RUN)
            for (int fd; (fd = inherited_take(store_name(&fact->key, name))) >= 0;)
                salvage_offer(&adoption->salvage, fd);
    }
}

static int restore_all(struct adoption *adoption) {
    struct api *api = adoption->api;
    struct sources sources = {api->registry, api->supervisor, &adoption->image, &adoption->salvage};
    size_t count = 0;

    image_for_each (fact, &adoption->image)
        count += fact->key.kind == FACT_CHARTER;
    adoption->clusters = calloc(count + 1, sizeof(struct restored));
    if (!adoption->clusters)
        return error_no_memory();

    api->registry->last_id = adoption->image.last_id;
    image_for_each (fact, &adoption->image) {
        if (fact->key.kind != FACT_CHARTER || fact->key.id != 0)
            continue;

        int r = restore_cluster(&sources, fact, &adoption->clusters[adoption->n_clusters++]);
        if (r < 0)
            return error_set(r,
                             "cannot adopt the cluster of %s: %s; mend that, or end all members "
                             "and remove %s/" RUNTIME_PAGES,
                             fact->charter.path, cluster_strerror(r), api->registry->runtime->path);
    }
    return 0;
}

/* Channels may have been granted of which we know nothing, so no revoke can be called proven. */
static void give_up_proofs(struct cluster *cluster) {
    cluster->unproven = true;
    cluster_for_each_role (role, cluster)
        role->unproven = true;
    cluster_for_each_route (route, cluster) {
        route->unproven = true;
        route_note(route);
    }
}

static void admit_gaps(const struct adoption *adoption) {
    const struct image *image = &adoption->image;

    if (!image->is_damaged && !image->is_behind)
        return;

    log_line("the journal %s, so only what came before that is adopted; look for members that are "
             "left over, and repeat any revoke since",
             image->is_damaged ? "is damaged" : "had fallen behind");
    for (size_t i = 0; i < adoption->n_clusters; i++)
        if (adoption->clusters[i].cluster->state != CLUSTER_REVOKED)
            give_up_proofs(adoption->clusters[i].cluster);
}

static int call_members(struct api *api, const struct restored *restored) {
    for (size_t i = 0; i < restored->n_members; i++) {
        int r = session_recall_member(api, restored->members[i]);

        if (r < 0 && r != -ECONNREFUSED)
            return error_set(r, "cannot adopt %s: %s", restored->cluster->name,
                             cluster_strerror(r));
    }
    return 0;
}

/* A file of somebody who was never journalled would be in the way of the next one with that id. */
static int sweep_folder(const struct adoption *adoption) {
    json_auto_t *kept = json_pack("{sb}", JOURNAL_FILE, true);
    char name[RECALL_NAME_SIZE];
    int failed = !kept;

    for (size_t i = 0; i < adoption->n_clusters; i++)
        failed |=
            json_object_set_nocheck(kept, adoption->clusters[i].cluster->page.name, json_true());

    image_for_each (fact, &adoption->image) {
        if (fact->key.kind == FACT_MEMBER && fact->member.has_recall)
            failed |= json_object_set_nocheck(kept, recall_name(fact->key.id, name), json_true());
        if (fact->key.kind == FACT_RUN)
            failed |=
                json_object_set_nocheck(kept, basename(fact->run.notify_address), json_true());
    }
    if (failed)
        return error_no_memory();

    runtime_sweep(adoption->api->registry->runtime, kept);
    return 0;
}

static void resume_revokes(struct cluster *cluster) {
    struct revoke *revoke;

    list_for_each (revoke, &cluster->revokes, node) {
        revoke_carry_out(revoke);
        if (revoke->by)
            revoke_make_stick(&revoke->target);
    }

    /* Only a journal that had fallen behind, or a hand in the runtime folder, leads here. */
    if (cluster->state == CLUSTER_REVOKING && !revoke_of_whole_is_under_way(cluster))
        revoke_start(&(struct revoke_target){.cluster = cluster}, cluster->reason, NULL, NULL);
    if (cluster->closing)
        revoke_on_our_own(cluster, "clusterd is shutting down");
    if (page_get(&cluster->page, PAGE_CLUSTER_WORD, cluster->generation) != STATUS_OPEN)
        revoke_on_our_own(cluster, "its status page was closed or lost while no clusterd ran");
}

/* The supervisor knows better how a process that it started has ended. */
static void resume_member(struct member *member) {
    const struct unit *unit = member->seat ? member->seat->supervision : NULL;
    bool is_supervised = unit && unit->run.member == member && !member->is_watched;
    bool is_out_of_sight = member->identity.pid == 0 && member->link;

    if (recall_says_left(member))
        member_depart(member, DEPARTURE_LEFT, "it left");

    if (member->pidfd < 0 && !is_out_of_sight && !is_supervised)
        member_exited(member, member->attached ? DEPARTURE_CRASHED : DEPARTURE_EXITED);
    else if (!member->link && (member->pidfd >= 0 || is_out_of_sight))
        member_hang_up(member);
    member_notify(member);
}

static void announce(const struct restored *restored) {
    struct cluster *cluster = restored->cluster;
    int n_running = 0, n_ended = 0;

    for (size_t i = 0; i < restored->n_members; i++) {
        const struct member *member = restored->members[i];

        if (member->seat && member->state != MEMBER_DEPARTED) {
            bool runs = member->pidfd >= 0 || member->link;

            n_running += runs;
            n_ended += !runs;
        }
    }
    log_line("adopting %s: %d running, %d ended meanwhile", cluster->name, n_running, n_ended);
    cluster_emit(cluster, EVENT_ADOPTION,
                 json_pack("{si si}", "running", n_running, "ended", n_ended));
}

static void resume_cluster(const struct restored *restored) {
    struct cluster *cluster = restored->cluster;
    struct channel *channel;

    if (cluster->state != CLUSTER_REVOKED)
        announce(restored);

    resume_revokes(cluster);
    list_for_each_safe (channel, &cluster->channels, node)
        handback_begin(channel);
    for (size_t i = 0; i < restored->n_members; i++)
        resume_member(restored->members[i]);
    member_review_visits(cluster);

    if (!restored->is_listed)
        cluster_retire(cluster);
    crew_resume(cluster->supervision);

    cluster_for_each_role (role, cluster)
        if (!role->spec->exec || role->revoked || role->seats[0]->member)
            gate_start_clock(role);
    gate_review(cluster);
    for (size_t i = 0; i < restored->n_members; i++)
        grant_missing(restored->members[i]);
}

/* Our predecessor had been told to stop. We finish that, so that we start as we would after it. */
static int finish_closing(const struct adoption *adoption) {
    struct registry *registry = adoption->api->registry;

    for (size_t i = 0; i < adoption->n_clusters; i++) {
        struct cluster *cluster = adoption->clusters[i].cluster;

        if (!cluster->closing)
            continue;
        while (cluster->state == CLUSTER_REVOKING && !list_empty(&cluster->node)) {
            journal_commit(&registry->journal);
            int r = reactor_turn(registry->reactor);
            if (r < 0)
                return r;
        }
        if (!list_empty(&cluster->node))
            cluster_retire(cluster);
    }
    return 0;
}

int adoption_run(struct api *api, const int *carried, size_t n_carried) {
    CLEANUP(adoption_deinit) struct adoption adoption = {.api = api};
    struct registry *registry = api->registry;

    int r = runtime_read_journal(registry->runtime->path, &adoption.image, &adoption.bytes);
    if (r >= 0)
        r = salvage_init(&adoption.salvage, &adoption.image);
    if (r < 0)
        return r;

    for (size_t i = 0; i < n_carried; i++)
        salvage_offer(&adoption.salvage, carried[i]);
    take_from_store(&adoption);

    r = restore_all(&adoption);
    for (size_t i = 0; r >= 0 && i < adoption.n_clusters; i++)
        r = call_members(api, &adoption.clusters[i]);
    if (r >= 0)
        r = sweep_folder(&adoption);
    if (r < 0) {
        /* Letting go of a member would remove the socket that the next daemon calls it on. */
        adoption.n_clusters = 0;
        return r;
    }

    admit_gaps(&adoption);
    journal_begin(&registry->journal);
    for (size_t i = 0; i < adoption.n_clusters; i++)
        resume_cluster(&adoption.clusters[i]);
    cgroups_tidy(&api->supervisor->machine->cgroups);

    r = finish_closing(&adoption);
    return r < 0 ? r : (int)adoption.n_clusters;
}
