#include "adoption/restore.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/fd.h"
#include "base/process.h"
#include "loop/log.h"
#include "registry/layout.h"
#include "registry/notes.h"
#include "registry/revoke-notes.h"
#include "supervisor/memory.h"
#include "supervisor/resumption.h"

/* What each step works on. A step gives -EBADMSG for a fact that fits nothing. */
struct work {
    const struct sources *sources;
    struct restored *restored;
    struct cluster *cluster;
};

/* Its signature was checked when it was formed. Distrusting a key has never ended what runs. */
static int restore_charter(const struct charter_fact *saved, const struct cluster_fact *cluster,
                           struct charter **ret) {
    CLEANUP(charter_freep) struct charter *charter = calloc(1, sizeof(*charter));
    json_auto_t *programs = fact_json_parse(&cluster->programs);
    struct signed_file file = {(char *)saved->path, (char *)saved->text.data, saved->text.size,
                               (char *)saved->signature.data, saved->signature.size};

    if (!charter)
        return error_no_memory();
    if (saved->path[0] != '/')
        return error_set(-EBADMSG, "the journal's entry for it is malformed");

    charter->from_operator = cluster->from_operator;
    charter->withdrawn = cluster->withdrawn;
    snprintf(charter->key_id, sizeof(charter->key_id), "%s", saved->key_id);

    int r = signed_file_copy(&file, &charter->file);
    if (r >= 0)
        r = manifest_parse(file.path, charter->file.text, file.text_size, &charter->manifest);
    if (r >= 0 && programs)
        r = charter_apply(charter, programs);
    if (r < 0)
        return r;

    *ret = TAKE(charter);
    return 0;
}

static int restore_state(struct work *work, const struct fact *fact) {
    const struct cluster_fact *saved = &fact->cluster;
    struct cluster *cluster = work->cluster;

    cluster->id = fact->key.cluster;
    cluster->generation = saved->generation;
    cluster->creator_role = saved->creator_role;
    cluster->state = min_u64(saved->state, CLUSTER_REVOKED);
    cluster->closing = saved->closing;
    cluster->revoke_sticks = saved->revoke_sticks;
    cluster->unproven = saved->unproven;
    cluster->outcome = fact_json_parse(&saved->outcome);
    snprintf(cluster->reason, sizeof(cluster->reason), "%s", saved->reason);
    work->restored->is_listed = saved->listed && !registry_find(cluster->registry, cluster->name);

    /* Without its page it cannot go on, but it can still be taken apart. */
    int r = cluster->state == CLUSTER_REVOKED
                ? 0
                : page_adopt(&cluster->page, cluster->registry->runtime->pages, cluster->name,
                             cluster->generation);
    if (r < 0 && r != -ENOENT && r != -EBADMSG)
        return r;

    if (work->restored->is_listed)
        list_append(&cluster->registry->clusters, &cluster->node);
    cluster_note_all(cluster);
    return supervisor_adopt(work->sources->supervisor, cluster);
}

static struct role *role_at(const struct work *work, uint64_t index) {
    return index < work->cluster->n_roles ? work->cluster->roles[index] : NULL;
}

static struct route *route_at(const struct work *work, uint64_t index) {
    return index < work->cluster->n_routes ? work->cluster->routes[index] : NULL;
}

static struct seat *seat_at(const struct work *work, uint64_t role_index, uint32_t index) {
    struct role *role = role_at(work, role_index);

    return role && index < role->n_seats ? role->seats[index] : NULL;
}

static int compare_to_member(const void *key, const void *item) {
    uint64_t id = *(const uint64_t *)key;
    const struct member *member = *(struct member *const *)item;

    return (id > member->id) - (id < member->id);
}

static struct member *find_member(const struct work *work, uint64_t id) {
    struct member **found = bsearch(&id, work->restored->members, work->restored->n_members,
                                    sizeof(struct member *), compare_to_member);

    return found ? *found : NULL;
}

static int restore_former_role(struct cluster *cluster, const struct role_fact *saved,
                               struct role **ret) {
    if (!manifest_name_is_valid(saved->name))
        return -EBADMSG;

    int r = layout_add_role(cluster, saved->name, saved->is_spawned, ret);
    if (r < 0)
        return r;

    (*ret)->remains.rank = saved->rank;
    (*ret)->remains.spec.stop_timeout_ns = saved->stop_timeout_ns;
    role_note(*ret);
    return 0;
}

static int restore_role(struct work *work, const struct fact *fact) {
    struct role *role = role_at(work, fact->key.id);

    if (fact->key.id > work->cluster->n_roles || fact->role.n_seats > MANIFEST_INSTANCES_MAX)
        return -EBADMSG;

    int r = role ? 0 : restore_former_role(work->cluster, &fact->role, &role);
    if (r >= 0)
        r = layout_add_seats(role, fact->role.n_seats);
    if (r >= 0)
        r = crew_staff(work->cluster->supervision, role);
    if (r < 0)
        return r;

    role->id = fact->role.id;
    role->principal_uid = fact->role.principal_uid;
    role->has_joined = fact->role.has_joined;
    role->revoked = fact->role.revoked;
    role->unproven = fact->role.unproven;
    return 0;
}

static int restore_route(struct work *work, const struct fact *fact) {
    struct route *route = route_at(work, fact->key.id);
    struct role *host = role_at(work, fact->route.host), *guest = role_at(work, fact->route.guest);

    if (fact->key.id > work->cluster->n_routes || !host || !guest || host == guest)
        return -EBADMSG;

    if (!route) {
        int r = layout_add_route(host, guest, &route);
        if (r < 0)
            return r;
        layout_link(work->cluster);
    }
    route->revoked = fact->route.revoked;
    route->unproven = fact->route.unproven;
    route_note(route);
    return 0;
}

static int restore_seat(struct work *work, const struct fact *fact) {
    struct seat *seat =
        seat_at(work, fact_place_owner(fact->key.id), fact_place_index(fact->key.id));
    if (!seat)
        return -EBADMSG;

    seat->incarnations = fact->incarnations;
    seat_note(seat);
    return 0;
}

/* A process that has ended, or whose number is now a stranger's, leaves it without a pidfd. */
static int restore_process(struct salvage *salvage, struct member *member,
                           const struct member_fact *saved) {
    CLEANUP(fd_close)
    int pidfd = saved->has_process ? salvage_open_process(salvage, &saved->process) : -ESRCH;

    member->stamp = saved->process;
    member->wrapper_stamp = saved->wrapper;
    if (pidfd < 0 || process_has_exited(pidfd))
        return pidfd < 0 && pidfd != -ESRCH ? pidfd : 0;

    int wrapper =
        member->state == MEMBER_DEPARTED ? -ESRCH : salvage_open_process(salvage, &saved->wrapper);
    if (wrapper >= 0) {
        member->wrapper_pidfd = wrapper;
        member->wrapper_pid = saved->wrapper.pid;
    }
    if (saved->attached)
        salvage_search(salvage, pidfd, saved->process.pid);
    return member_hold_process(member, pidfd);
}

static int restore_member(struct work *work, const struct fact *fact) {
    const struct member_fact *saved = &fact->member;
    struct seat *seat = seat_at(work, saved->role, saved->seat);
    struct member *sponsor = find_member(work, saved->sponsor);
    bool is_present = saved->state != MEMBER_DEPARTED;

    if ((!seat && saved->role != FACT_NOBODY) || (seat && is_present && seat->member) ||
        saved->state > MEMBER_DEPARTED || saved->departure > DEPARTURE_REVOKED)
        return -EBADMSG;

    struct member *member = member_new(work->cluster);
    if (!member)
        return error_no_memory();

    work->restored->members[work->restored->n_members++] = member;
    member->id = fact->key.id;
    member->seat = seat;
    member->sponsor = !seat && sponsor && sponsor->seat ? member_ref(sponsor) : NULL;
    member->incarnation = saved->incarnation;
    member->state = saved->state;
    member->departure = saved->departure;
    member->reason = saved->reason[0] != '\0' ? strdup(saved->reason) : NULL;
    member->identity = (struct identity){saved->process.pid, saved->uid, saved->gid};
    member->is_watched = saved->is_watched;
    member->has_recall = saved->has_recall;
    member->dedicated = saved->dedicated;
    member->killed = saved->killed;
    member->attached = saved->attached;
    member->is_outgoing = saved->is_outgoing;
    if (is_present)
        member_ref(member);
    if (is_present && seat)
        seat->member = member;

    member_note(member);
    return restore_process(work->sources->salvage, member, saved);
}

static void restore_end(struct salvage *salvage, struct end *end, const struct end_fact *saved) {
    end->stamp = saved->doorbell;
    end->hold = saved->may_hold ? HOLD_GRANTED : HOLD_NONE;
    end->was_sent = saved->may_hold || saved->was_sent;
    end->in_doubt = end->was_sent;
    end->condemned = saved->condemned;
    if (end->channel->state == CHANNEL_OPEN)
        end->doorbell = salvage_take(salvage, &saved->doorbell);
}

static int restore_channel(struct work *work, const struct fact *fact) {
    const struct channel_fact *saved = &fact->channel;
    struct route *route = route_at(work, saved->route);
    struct member *members[] = {find_member(work, saved->ends[SIDE_HOST].member),
                                find_member(work, saved->ends[SIDE_GUEST].member)};

    if (!members[SIDE_HOST] || !members[SIDE_GUEST] || members[SIDE_HOST] == members[SIDE_GUEST] ||
        (!route && saved->route != FACT_NOBODY) || saved->closed_as > STATUS_REVOKED)
        return -EBADMSG;

    struct channel *channel = channel_new(route, members);
    if (!channel)
        return error_no_memory();

    int segment = salvage_take_memfd(work->sources->salvage, &saved->segment);
    channel->id = fact->key.id;
    channel->state = saved->is_open ? CHANNEL_OPEN : CHANNEL_CLOSED;
    channel->closed_as = saved->closed_as ?: STATUS_EXITED;
    channel->owes_event = saved->owes_event;
    channel->stamp = saved->segment;
    channel->segment = segment < 0 ? -1 : segment;
    channel->is_gone = segment == -ESTALE;
    channel->word = page_claim_word(&work->cluster->page, saved->word) ? (int)saved->word : -1;

    for (int side = 0; side < SIDE_COUNT; side++) {
        restore_end(work->sources->salvage, &channel->ends[side], &saved->ends[side]);
        if (members[side]->id == saved->opener)
            channel->opener = members[side];
    }
    channel_note(channel);
    return 0;
}

static int restore_standby(struct work *work, const struct fact *fact) {
    struct seat *seat =
        seat_at(work, fact_place_owner(fact->key.id), fact_place_index(fact->key.id));

    if (!seat || !seat->supervision)
        return -EBADMSG;
    return standby_restore(seat->supervision, &fact->run, work->sources->salvage);
}

static int restore_fact(struct work *work, const struct fact *fact) {
    const struct image *image = work->sources->image;
    struct crew *crew = work->cluster->supervision;
    struct member *member;

    switch (fact->key.kind) {
    case FACT_ROLE:
        return restore_role(work, fact);
    case FACT_ROUTE:
        return restore_route(work, fact);
    case FACT_SEAT:
        return restore_seat(work, fact);
    case FACT_MEMBER:
        return restore_member(work, fact);
    case FACT_CHANNEL:
        return restore_channel(work, fact);
    case FACT_REVOKE:
        return revoke_restore(work->cluster, fact);
    case FACT_CREW:
        return crew_restore(crew, image, fact);
    case FACT_POST:
        return post_restore(crew, image, fact);
    case FACT_UNIT:
        return unit_restore(crew, image, fact);
    case FACT_RUN:
        member = find_member(work, fact->key.id);
        return member ? run_restore(member, fact, work->sources->salvage) : -EBADMSG;
    case FACT_STANDBY:
        return restore_standby(work, fact);
    default: /* read along with another */
        return 0;
    }
}

static int restore_facts(struct work *work, const struct fact *first) {
    const struct image *image = work->sources->image;
    size_t count = 0;

    while (first + count < image->facts + image->n_facts &&
           first[count].key.cluster == first->key.cluster)
        count++;

    work->restored->members = calloc(count + 1, sizeof(struct member *));
    if (!work->restored->members)
        return error_no_memory();

    for (const struct fact *fact = first; fact < first + count; fact++) {
        int r = restore_fact(work, fact);

        if (r == -EBADMSG)
            log_line("%s: passing over an entry of the journal that fits nothing (kind %" PRIu32
                     ", id %" PRIu64 ")",
                     work->cluster->name, fact->key.kind, fact->key.id);
        else if (r < 0)
            return r;
    }
    return 0;
}

int restore_cluster(const struct sources *sources, const struct fact *charter,
                    struct restored *restored) {
    const struct fact *state = image_find(sources->image, charter->key.cluster, FACT_CLUSTER, 0);
    struct work work = {sources, restored};
    struct charter *parsed = NULL;

    if (!state)
        return error_set(-EBADMSG, "the journal has a manifest without a cluster");

    int r = restore_charter(&charter->charter, &state->cluster, &parsed);
    if (r >= 0)
        r = cluster_new_bare(sources->registry, parsed, &work.cluster);
    if (r < 0)
        return r;

    restored->cluster = cluster_ref(work.cluster);
    r = restore_state(&work, state);
    return r < 0 ? r : restore_facts(&work, charter);
}

void restored_deinit(struct restored *restored) {
    while (restored->n_members > 0)
        member_unref(restored->members[--restored->n_members]);
    free(TAKE(restored->members));
    cluster_unref(TAKE(restored->cluster));
}
