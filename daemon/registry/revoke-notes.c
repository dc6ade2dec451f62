#include "registry/revoke-notes.h"

#include <string.h>

#include "registry/notes.h"

enum {
    NAMED_UNHEARD = 1 << 0,
    NAMED_FORMER = 1 << 1,
    NAMED_KILLED = 1 << 2,
};

#define NAMED_FLAG_BITS 8

static void describe(struct entry *entry, struct fact *fact) {
    const struct revoke *revoke = container_of(entry, struct revoke, entry);

    for (size_t i = 0; i < revoke->n_named; i++) {
        const struct named *named = &revoke->named[i];

        revoke->words[i] = named->member->id << NAMED_FLAG_BITS |
                           (named->unheard ? NAMED_UNHEARD : 0) |
                           (named->former ? NAMED_FORMER : 0) | (named->killed ? NAMED_KILLED : 0);
    }
    fact->revoke = (struct revoke_fact){
        .role = role_index(revoke->target.role),
        .route = revoke->target.route ? revoke->target.route->index : FACT_NOBODY,
        .first_seat = revoke->target.first_seat,
        .is_passing = revoke->target.horizon != 0,
        .reason = revoke->reason,
        .by = {revoke->by},
        .named = {revoke->words, revoke->n_named * sizeof(uint64_t)},
    };
}

void revoke_note(struct revoke *revoke) {
    static const struct entry_type type = {FACT_REVOKE, describe};

    cluster_note_entry(revoke->target.cluster, &revoke->entry, &type, revoke->id);
}

static void name_if_listed(struct revoke *revoke, struct member *member,
                           const struct fact_bytes *list) {
    for (size_t at = 0; at + sizeof(uint64_t) <= list->size; at += sizeof(uint64_t)) {
        uint64_t word;

        memcpy(&word, (const char *)list->data + at, sizeof(word));
        if (word >> NAMED_FLAG_BITS == member->id) {
            revoke->named[revoke->n_named++] = (struct named){
                member_ref(member), word & NAMED_UNHEARD, word & NAMED_FORMER, word & NAMED_KILLED};
            return;
        }
    }
}

int revoke_restore(struct cluster *cluster, const struct fact *fact) {
    const struct revoke_fact *saved = &fact->revoke;
    struct revoke_target target = {.cluster = cluster,
                                   .first_seat = saved->first_seat,
                                   .horizon = saved->is_passing ? fact->key.id : 0};
    struct member *member;

    if (saved->role < cluster->n_roles)
        target.role = cluster->roles[saved->role];
    else if (saved->route < cluster->n_routes)
        target.route = cluster->routes[saved->route];
    else if (saved->role != FACT_NOBODY || saved->route != FACT_NOBODY || saved->is_passing ||
             cluster->state == CLUSTER_REVOKED || revoke_of_whole_is_under_way(cluster))
        return -EBADMSG;

    struct revoke *revoke = revoke_new(&target, saved->reason);
    if (!revoke)
        return error_no_memory();

    revoke->id = fact->key.id;
    revoke->by = fact_json_parse(&saved->by);
    list_for_each (member, &cluster->members, node)
        name_if_listed(revoke, member, &saved->named);
    revoke_note(revoke);
    return 0;
}
