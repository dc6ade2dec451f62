#include "journal/fact.h"

#include <string.h>

#include "base/macros.h"

static void code_bytes(struct codec *codec, struct fact_bytes *bytes) {
    if (codec->reading)
        bytes->data = cluster_reader_bytes(&codec->reader, &bytes->size);
    else
        cluster_writer_bytes(&codec->writer, bytes->data, bytes->size);
}

/* It is stored with its NUL, so that it can be used where it lies. */
static void code_string(struct codec *codec, const char **string) {
    const char *text = !codec->reading && *string ? *string : "";
    struct fact_bytes bytes = {text, strlen(text) + 1};

    code_bytes(codec, &bytes);
    if (!codec->reading)
        return;

    bool ends = bytes.data && bytes.size > 0 && strnlen(bytes.data, bytes.size) == bytes.size - 1;
    codec->invalid |= !ends;
    *string = ends ? bytes.data : "";
}

static void code_json(struct codec *codec, struct fact_json *json) {
    CLEANUP(freep) char *dumped = json->value ? json_dumps(json->value, JSON_COMPACT) : NULL;
    const char *text = dumped;

    code_string(codec, codec->reading ? &json->text : &text);
}

json_t *fact_json_parse(const struct fact_json *json) {
    return json_loads(json->text, 0, NULL);
}

static void code_file(struct codec *codec, struct file_stamp *stamp) {
    codec_u64(codec, &stamp->device);
    codec_u64(codec, &stamp->inode);
    codec_u32(codec, &stamp->generation);
}

static void code_process(struct codec *codec, struct process_stamp *stamp) {
    codec_i32(codec, &stamp->pid);
    code_file(codec, &stamp->pidfd);
    codec_u64(codec, &stamp->start_ticks);
    codec->invalid |= stamp->pid < 0;
}

static void code_charter(struct codec *codec, struct charter_fact *charter) {
    code_string(codec, &charter->path);
    code_bytes(codec, &charter->text);
    code_bytes(codec, &charter->signature);
    code_string(codec, &charter->key_id);
}

static void code_cluster(struct codec *codec, struct cluster_fact *cluster) {
    codec_u64(codec, &cluster->generation);
    codec_u64(codec, &cluster->creator_role);
    codec_u32(codec, &cluster->state);
    codec_bool(codec, &cluster->from_operator);
    codec_bool(codec, &cluster->withdrawn);
    codec_bool(codec, &cluster->listed);
    codec_bool(codec, &cluster->closing);
    codec_bool(codec, &cluster->revoke_sticks);
    codec_bool(codec, &cluster->unproven);
    code_string(codec, &cluster->reason);
    code_json(codec, &cluster->programs);
    code_json(codec, &cluster->outcome);
}

static void code_role(struct codec *codec, struct role_fact *role) {
    codec_u64(codec, &role->id);
    codec_u32(codec, &role->principal_uid);
    codec_bool(codec, &role->has_joined);
    codec_bool(codec, &role->revoked);
    codec_bool(codec, &role->unproven);
    codec_u32(codec, &role->n_seats);
    code_string(codec, &role->name);
    codec_bool(codec, &role->is_spawned);
    codec_u32(codec, &role->rank);
    codec_u64(codec, &role->stop_timeout_ns);
}

static void code_route(struct codec *codec, struct route_fact *route) {
    codec_u32(codec, &route->host);
    codec_u32(codec, &route->guest);
    codec_bool(codec, &route->revoked);
    codec_bool(codec, &route->unproven);
}

static void code_member(struct codec *codec, struct member_fact *member) {
    codec_u32(codec, &member->role);
    codec_u32(codec, &member->seat);
    codec_u64(codec, &member->sponsor);
    codec_u64(codec, &member->incarnation);
    codec_u32(codec, &member->state);
    codec_u32(codec, &member->departure);
    codec_u32(codec, &member->uid);
    codec_u32(codec, &member->gid);
    code_process(codec, &member->process);
    code_process(codec, &member->wrapper);
    codec_bool(codec, &member->has_process);
    codec_bool(codec, &member->is_watched);
    codec_bool(codec, &member->has_recall);
    codec_bool(codec, &member->dedicated);
    codec_bool(codec, &member->killed);
    codec_bool(codec, &member->attached);
    codec_bool(codec, &member->is_outgoing);
    code_string(codec, &member->reason);
}

static void code_end(struct codec *codec, struct end_fact *end) {
    codec_u64(codec, &end->member);
    code_file(codec, &end->doorbell);
    codec_bool(codec, &end->may_hold);
    codec_bool(codec, &end->was_sent);
    codec_bool(codec, &end->condemned);
}

static void code_channel(struct codec *codec, struct channel_fact *channel) {
    codec_u32(codec, &channel->route);
    codec_u64(codec, &channel->opener);
    codec_u32(codec, &channel->word);
    codec_u32(codec, &channel->closed_as);
    codec_bool(codec, &channel->is_open);
    codec_bool(codec, &channel->owes_event);
    code_file(codec, &channel->segment);
    code_end(codec, &channel->ends[0]);
    code_end(codec, &channel->ends[1]);
}

static void code_revoke(struct codec *codec, struct revoke_fact *revoke) {
    codec_u32(codec, &revoke->role);
    codec_u32(codec, &revoke->route);
    codec_u32(codec, &revoke->first_seat);
    codec_bool(codec, &revoke->is_passing);
    code_string(codec, &revoke->reason);
    code_json(codec, &revoke->by);
    code_bytes(codec, &revoke->named);
}

static void code_budget(struct codec *codec, struct budget_fact *budget) {
    codec_u32(codec, &budget->oldest);
    codec_u32(codec, &budget->count);
}

static void code_crew(struct codec *codec, struct crew_fact *crew) {
    codec_u64(codec, &crew->boot_ends_ns);
    code_budget(codec, &crew->budget);
}

static void code_post(struct codec *codec, struct post_fact *post) {
    codec_u64(codec, &post->n_tombstones);
    codec_bool(codec, &post->was_ready);
    codec_bool(codec, &post->was_lost);
    codec_bool(codec, &post->promoted);
}

static void code_tombstone(struct codec *codec, struct tombstone_fact *tombstone) {
    codec_u64(codec, &tombstone->subject);
    codec_u64(codec, &tombstone->reason);
    codec_u64(codec, &tombstone->code_version);
    codec_u64(codec, &tombstone->input_digest);
    codec_u64(codec, &tombstone->time_ns);
}

static void code_unit(struct codec *codec, struct unit_fact *unit) {
    codec_u32(codec, &unit->state);
    codec_u32(codec, &unit->afterwards);
    codec_u32(codec, &unit->end);
    codec_u32(codec, &unit->failure);
    codec_u32(codec, &unit->verdict);
    codec_u64(codec, &unit->restarts);
    codec_u64(codec, &unit->due_ns);
    codec_u64(codec, &unit->started_ns);
    codec_u64(codec, &unit->streak_began_ns);
    codec_u32(codec, &unit->streak);
    code_budget(codec, &unit->budget);
    codec_bool(codec, &unit->exhausted);
    codec_bool(codec, &unit->swept);
    codec_bool(codec, &unit->is_restart);
    codec_bool(codec, &unit->was_told_to_stop);
    codec_bool(codec, &unit->is_ready);
    codec_bool(codec, &unit->stop_requested);
    codec_bool(codec, &unit->failed);
    codec_bool(codec, &unit->untrusted);
    code_string(codec, &unit->ending);
}

static void code_cgroup(struct codec *codec, struct cgroup_fact *cgroup) {
    code_file(codec, &cgroup->stamp);
    code_string(codec, &cgroup->path);
    code_string(codec, &cgroup->memory_path);
}

static void code_run(struct codec *codec, struct run_fact *run) {
    code_process(codec, &run->process);
    codec_u32(codec, &run->uid);
    codec_u64(codec, &run->socket_inode);
    codec_u64(codec, &run->code_version);
    codec_u64(codec, &run->program_inode);
    codec_u64(codec, &run->watchdog_ns);
    code_file(codec, &run->vitals);
    code_file(codec, &run->notifier);
    code_string(codec, &run->notify_address);
    code_cgroup(codec, &run->cgroup);
}

static void code_fields(struct codec *codec, struct fact *fact) {
    switch (fact->key.kind) {
    case FACT_CHARTER:
        code_charter(codec, &fact->charter);
        break;
    case FACT_CLUSTER:
        code_cluster(codec, &fact->cluster);
        break;
    case FACT_ROLE:
        code_role(codec, &fact->role);
        break;
    case FACT_ROUTE:
        code_route(codec, &fact->route);
        break;
    case FACT_SEAT:
        codec_u64(codec, &fact->incarnations);
        break;
    case FACT_MEMBER:
        code_member(codec, &fact->member);
        break;
    case FACT_CHANNEL:
        code_channel(codec, &fact->channel);
        break;
    case FACT_REVOKE:
        code_revoke(codec, &fact->revoke);
        break;
    case FACT_CREW:
        code_crew(codec, &fact->crew);
        break;
    case FACT_POST:
        code_post(codec, &fact->post);
        break;
    case FACT_TOMBSTONE:
        code_tombstone(codec, &fact->tombstone);
        break;
    case FACT_UNIT:
        code_unit(codec, &fact->unit);
        break;
    case FACT_CHARGE:
        codec_u64(codec, &fact->charged_ns);
        break;
    case FACT_RUN:
    case FACT_STANDBY:
        code_run(codec, &fact->run);
        break;
    default:
        break;
    }
}

void fact_code(struct codec *codec, struct fact *fact) {
    codec_u64(codec, &fact->key.cluster);
    codec_u32(codec, &fact->key.kind);
    codec_u64(codec, &fact->key.id);
    codec_bool(codec, &fact->struck);
    codec->invalid |= fact->key.kind >= FACT_KIND_COUNT;
    if (!fact->struck)
        code_fields(codec, fact);
}

int fact_key_compare(const struct fact_key *a, const struct fact_key *b) {
    if (a->cluster != b->cluster)
        return a->cluster < b->cluster ? -1 : 1;
    if (a->kind != b->kind)
        return a->kind < b->kind ? -1 : 1;
    return (a->id > b->id) - (a->id < b->id);
}
