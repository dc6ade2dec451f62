#include "supervisor/memory.h"

#include <stdio.h>

#include "base/clock.h"
#include "registry/notes.h"

static void put(const struct entry *entry, enum fact_kind kind, uint64_t id, struct fact *fact) {
    fact->key = (struct fact_key){entry->key.cluster, kind, id};
    journal_put(entry->journal, fact);
}

/* A budget may hold a million charges, so each is a fact of its own, and is written once. */
static struct budget_fact save_budget(const struct entry *entry, uint64_t owner,
                                      const struct budget *budget) {
    for (uint32_t i = budget->count; i-- > 0;) {
        uint32_t slot = (budget->oldest + i) % budget->limit;

        if (budget->charges_ns[slot] < entry->saved_ns)
            break;
        put(entry, FACT_CHARGE, fact_place(owner, slot),
            &(struct fact){.charged_ns = budget->charges_ns[slot]});
    }
    return (struct budget_fact){budget->oldest, budget->count};
}

static void restore_budget(struct budget *budget, const struct budget_fact *saved,
                           const struct image *image, uint64_t cluster, uint64_t owner) {
    uint64_t now_ns = clock_now_ns();

    if (saved->oldest >= budget->limit || saved->count > budget->limit)
        return;

    for (uint32_t i = 0; i < saved->count; i++) {
        const struct fact *charge = image_find(
            image, cluster, FACT_CHARGE, fact_place(owner, (saved->oldest + i) % budget->limit));

        if (charge)
            budget->charges_ns[budget->count++] = min_u64(charge->charged_ns, now_ns);
    }
}

static void describe_crew(struct entry *entry, struct fact *fact) {
    const struct crew *crew = container_of(entry, struct crew, entry);

    fact->crew =
        (struct crew_fact){crew->boot_ends_ns, save_budget(entry, FACT_NOBODY, &crew->budget)};
}

void crew_note(struct crew *crew) {
    static const struct entry_type type = {FACT_CREW, describe_crew};

    cluster_note_entry(crew->cluster, &crew->entry, &type, 0);
}

int crew_restore(struct crew *crew, const struct image *image, const struct fact *fact) {
    if (fact->key.id != 0)
        return -EBADMSG;

    crew->boot_ends_ns = fact->crew.boot_ends_ns;
    restore_budget(&crew->budget, &fact->crew.budget, image, fact->key.cluster, FACT_NOBODY);
    crew_note(crew);
    return 0;
}

static void describe_post(struct entry *entry, struct fact *fact) {
    const struct post *post = container_of(entry, struct post, entry);
    const struct tombstones *index = &post->tombstones;

    for (size_t slot = 0; slot < min_u64(index->n_added, TOMBSTONES_MAX); slot++) {
        const struct pattern *pattern = &index->ring[slot].pattern;
        struct fact stone = {.tombstone = {pattern->subject, pattern->reason, pattern->code_version,
                                           pattern->input_digest, index->ring[slot].time_ns}};

        if (stone.tombstone.time_ns >= entry->saved_ns)
            put(entry, FACT_TOMBSTONE, fact_place(entry->key.id, slot), &stone);
    }
    fact->post =
        (struct post_fact){index->n_added, post->was_ready, post->was_lost, post->promoted};
}

void post_note(struct post *post) {
    static const struct entry_type type = {FACT_POST, describe_post};

    cluster_note_entry(post->crew->cluster, &post->entry, &type, role_index(post->role));
}

static struct post *post_at(const struct crew *crew, uint64_t index) {
    return index < crew->cluster->n_roles ? crew->cluster->roles[index]->supervision : NULL;
}

int post_restore(struct crew *crew, const struct image *image, const struct fact *fact) {
    struct post *post = post_at(crew, fact->key.id);
    if (!post)
        return -EBADMSG;

    post->was_ready = fact->post.was_ready;
    post->was_lost = fact->post.was_lost;
    post->promoted = fact->post.promoted;
    post->tombstones.n_added = fact->post.n_tombstones;

    for (size_t slot = 0; slot < min_u64(post->tombstones.n_added, TOMBSTONES_MAX); slot++) {
        const struct fact *found =
            image_find(image, fact->key.cluster, FACT_TOMBSTONE, fact_place(fact->key.id, slot));
        const struct tombstone_fact *stone = found ? &found->tombstone : NULL;

        if (stone)
            post->tombstones.ring[slot] = (struct tombstone){
                {stone->subject, stone->reason, stone->code_version, stone->input_digest},
                stone->time_ns};
    }
    post_note(post);
    return 0;
}

static void describe_unit(struct entry *entry, struct fact *fact) {
    const struct unit *unit = container_of(entry, struct unit, entry);

    fact->unit = (struct unit_fact){
        .state = unit->state,
        .afterwards = unit->afterwards,
        .end = unit->end,
        .failure = unit->failure,
        .verdict = unit->run.verdict,
        .restarts = unit->restarts,
        .due_ns = unit->alarm.deadline_ns,
        .started_ns = unit->restart.started_ns,
        .streak_began_ns = unit->restart.streak_began_ns,
        .streak = unit->restart.streak,
        .budget = save_budget(entry, entry->key.id, &unit->restart.budget),
        .exhausted = unit->restart.exhausted,
        .swept = unit->swept,
        .is_restart = unit->is_restart,
        .was_told_to_stop = unit->next_signal == SIGKILL,
        .is_ready = unit->run.is_ready,
        .stop_requested = unit->run.stop_requested,
        .failed = unit->run.ending.failed,
        .untrusted = unit->run.ending.untrusted,
        .ending = unit->run.ending.text,
    };
}

void unit_note(struct unit *unit) {
    static const struct entry_type type = {FACT_UNIT, describe_unit};

    cluster_note_entry(unit->post->crew->cluster, &unit->entry, &type, seat_place(unit->run.seat));
}

static bool is_plausible(const struct unit_fact *saved) {
    bool has_failed = saved->state == UNIT_FAILED || saved->state == UNIT_QUARANTINED;

    return saved->state < UNIT_STATE_COUNT &&
           (saved->afterwards <= UNIT_STOPPED || saved->afterwards == UNIT_WAITING) &&
           saved->end <= RESTART_END_DEADLY && saved->verdict < CRASH_KIND_COUNT &&
           saved->failure <= FAILURE_BOOT && (!has_failed || saved->failure != FAILURE_NONE);
}

static void restore_ending(struct run *run, const struct unit_fact *saved) {
    run->verdict = saved->verdict;
    run->is_ready = saved->is_ready;
    run->stop_requested = saved->stop_requested;
    run->ending = (struct ending){saved->failed, saved->untrusted};
    snprintf(run->ending.text, sizeof(run->ending.text), "%s", saved->ending);
}

int unit_restore(struct crew *crew, const struct image *image, const struct fact *fact) {
    const struct unit_fact *saved = &fact->unit;
    const struct post *post = post_at(crew, fact_place_owner(fact->key.id));
    uint32_t seat = fact_place_index(fact->key.id);

    if (!post || !post->recipe || seat >= post->role->n_seats || !is_plausible(saved))
        return -EBADMSG;

    struct unit *unit = post->role->seats[seat]->supervision;
    unit->state = saved->state;
    unit->afterwards = saved->afterwards;
    unit->end = saved->end;
    unit->failure = saved->failure;
    unit->restarts = saved->restarts;
    unit->alarm.deadline_ns = saved->due_ns;
    unit->swept = saved->swept;
    unit->is_restart = saved->is_restart;
    unit->next_signal = saved->was_told_to_stop ? SIGKILL : SIGTERM;

    unit->restart.started_ns = saved->started_ns;
    unit->restart.streak_began_ns = saved->streak_began_ns;
    unit->restart.streak = saved->streak;
    unit->restart.exhausted = saved->exhausted;
    restore_budget(&unit->restart.budget, &saved->budget, image, fact->key.cluster, fact->key.id);
    restore_ending(&unit->run, saved);
    unit_note(unit);
    return 0;
}

static void describe_run(struct entry *entry, struct fact *fact) {
    const struct run *run = container_of(entry, struct run, entry);

    fact->run = (struct run_fact){
        .process = run->process.stamp,
        .uid = run->process.uid,
        .socket_inode = run->process.socket_inode,
        .code_version = run->code_version,
        .program_inode = run->process.program_inode,
        .watchdog_ns = run->watchdog.timeout_ns,
        .vitals = run->watchdog.stamp,
        .notifier = run->notifier.stamp,
        .notify_address = run->notifier.address,
    };
    cgroup_describe(run->process.cgroup, &fact->run.cgroup);
}

static void list_run_descriptors(struct entry *entry, int fds[ENTRY_DESCRIPTORS_MAX]) {
    const struct run *run = container_of(entry, struct run, entry);

    fds[0] = run_has_process(run) ? run->process.pidfd : -1;
    fds[1] = run->watchdog.page;
    fds[2] = run->notifier.source.reactor ? run->notifier.source.fd : -1;
}

void run_note(struct run *run) {
    static const struct entry_type type = {FACT_RUN, describe_run, list_run_descriptors};

    if (run->member)
        cluster_note_entry(run->member->cluster, &run->entry, &type, run->member->id);
}
