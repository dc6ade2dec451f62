#include "api/caller.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "api/api.h"
#include "base/fd.h"
#include "base/process.h"
#include "supervisor/kin.h"

/* Deeper than this, a process is not believed to be free of members among its ancestors. */
#define LINEAGE_MAX 256

/* A process, its ancestors, the leader of its session, and the process whose cgroup it is in. */
struct lineage {
    pid_t pids[LINEAGE_MAX + 2];
    size_t count;
    bool disowned; /* it is gone, or a daemon started it: whatever it is, it is no operator */
};

static const struct {
    uint32_t cap;
    uint32_t in_own_cluster;
    uint32_t anywhere;
} caps[] = {
    {MANIFEST_CAP_REVOKE, .in_own_cluster = RIGHT_REVOKE},
    {MANIFEST_CAP_READ, .in_own_cluster = RIGHT_READ | RIGHT_CRASHES},
    {MANIFEST_CAP_CONTROL, .in_own_cluster = RIGHT_CONTROL | RIGHT_LOGS},
    {MANIFEST_CAP_CALL, .in_own_cluster = RIGHT_CALL},
    {MANIFEST_CAP_CREATE, .anywhere = RIGHT_CREATE},
};

static const struct {
    uint32_t action;
    uint32_t in_cluster; /* that the policy covers */
    uint32_t on_daemon;  /* toward no cluster, if the policy applies to the daemon */
    uint32_t anywhere;   /* toward no cluster, whatever it covers; the operation narrows it down */
} actions[] = {
    {POLICY_READ, RIGHT_READ | RIGHT_CRASHES | RIGHT_RECORD, RIGHT_DIAGNOSE, RIGHT_SURVEY},
    {POLICY_LOGS, .in_cluster = RIGHT_LOGS},
    {POLICY_CONTROL, .in_cluster = RIGHT_CONTROL},
    {POLICY_REVOKE, .in_cluster = RIGHT_REVOKE},
    {POLICY_CALL, .in_cluster = RIGHT_CALL},
    {POLICY_CREATE, RIGHT_CREATE, .anywhere = RIGHT_CREATE},
};

bool uid_is_operator(uid_t uid) {
    return uid == 0 || uid == geteuid();
}

static int compare_groups(const void *a, const void *b) {
    gid_t first = *(const gid_t *)a;
    gid_t second = *(const gid_t *)b;

    return (first > second) - (first < second);
}

int caller_set_groups(struct caller *caller, const gid_t *groups, size_t n_groups) {
    size_t count = min_u64(n_groups, CALLER_GROUPS_MAX);

    gid_t *copy = calloc(count + 1, sizeof(*copy));
    if (!copy)
        return error_no_memory();

    for (size_t i = 0; i < count; i++)
        copy[i] = groups[i];
    qsort(copy, count, sizeof(*copy), compare_groups);
    free(caller->groups);
    caller->groups = copy;
    caller->n_groups = count;
    return 0;
}

bool caller_is_in_group(const struct caller *caller, gid_t group) {
    return caller->identity.gid == group ||
           (caller->n_groups > 0 &&
            bsearch(&group, caller->groups, caller->n_groups, sizeof(group), compare_groups));
}

/* They are those of the moment of connecting, so the size can't change between the two calls. */
static int read_groups(struct caller *caller, int socket) {
    socklen_t size = 0;

    if (getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, NULL, &size) == 0)
        return 0;

    CLEANUP(freep) gid_t *groups = errno == ERANGE ? malloc(size) : NULL;
    if (!groups || getsockopt(socket, SOL_SOCKET, SO_PEERGROUPS, groups, &size) < 0)
        return error_errno("clusterd cannot tell the caller's groups");
    return caller_set_groups(caller, groups, size / sizeof(*groups));
}

int caller_identify(struct caller *caller, int socket) {
    struct ucred credentials;
    socklen_t size = sizeof(credentials);

    if (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &credentials, &size) < 0)
        return error_errno("clusterd cannot identify the caller");

    int pidfd = process_open_socket_peer(socket);
    if (pidfd < 0)
        return error_set(pidfd, "clusterd cannot identify the caller: %s", cluster_strerror(pidfd));

    *caller = (struct caller){{credentials.pid, credentials.uid, credentials.gid}, pidfd};
    return read_groups(caller, socket);
}

struct caller caller_take(struct caller *caller) {
    struct caller taken = *caller;

    *caller = (struct caller){taken.identity, .pidfd = -1};
    return taken;
}

void caller_deinit(struct caller *caller) {
    fd_close(&caller->pidfd);
    member_unref(TAKE(caller->member));
    free(TAKE(caller->groups));
    caller->n_groups = 0;
}

/* The fields follow a name in parentheses, which can hold anything; hence the last ')'. */
static bool read_kin(pid_t pid, pid_t *ret_parent, pid_t *ret_leader) {
    char path[32];
    char text[512];

    snprintf(path, sizeof(path), "/proc/%d/stat", (int)pid);
    char *field =
        fd_read_text_at(AT_FDCWD, path, text, sizeof(text)) < 0 ? NULL : strrchr(text, ')');
    if (!field || strlen(field) < strlen(") S "))
        return false;

    *ret_parent = (pid_t)strtol(field + strlen(") S "), &field, 10);
    strtol(field, &field, 10); /* the process group */
    *ret_leader = (pid_t)strtol(field, NULL, 10);
    return true;
}

static void trace(const struct caller *caller, const struct api *api, struct lineage *lineage) {
    pid_t own_leader = 0;
    pid_t parent, leader;

    for (pid_t pid = caller->identity.pid; pid > 0 && !lineage->disowned; pid = parent) {
        lineage->pids[lineage->count++] = pid;
        lineage->disowned = pid == getpid() || lineage->count == LINEAGE_MAX;
        if (!read_kin(pid, &parent, &leader))
            break;
        if (pid == caller->identity.pid)
            own_leader = leader;
    }
    if (own_leader > 0)
        lineage->pids[lineage->count++] = own_leader;

    pid_t origin = kin_find_origin(api->supervisor, lineage->pids, lineage->count);
    if (origin > 0) {
        lineage->pids[lineage->count++] = origin;
        lineage->disowned = true;
    }

    /* The number was the caller's throughout only if the caller is still there. */
    if (process_has_exited(caller->pidfd))
        *lineage = (struct lineage){.disowned = true};
}

static bool is_known_as(const struct lineage *lineage, const struct member *member) {
    size_t count = member->dedicated ? lineage->count : min_u64(lineage->count, 1);

    if (!member->seat || member->state == MEMBER_DEPARTED)
        return false;
    for (size_t i = 0; i < count; i++)
        if (lineage->pids[i] == member->identity.pid ||
            (lineage->pids[i] == member->wrapper_pid && !process_has_exited(member->wrapper_pidfd)))
            return true;
    return false;
}

static void add_rights(struct standing *standing, struct member *member,
                       const struct cluster *cluster) {
    const struct role *role = member_role(member);
    bool own = cluster && member->cluster == cluster;

    if (!standing->member || own)
        standing->member = member;
    if (member->state != MEMBER_JOINED)
        return;

    standing->rights |= own ? RIGHT_RECORD : 0;
    if (!role)
        return;

    if (own && cluster->manifest->degraded_boot.fallback == role->spec)
        standing->rights |= RIGHT_CRASHES;
    if (cluster && cluster->creator_role == role->id)
        standing->rights |= RIGHT_RECORD | RIGHT_READ | RIGHT_CRASHES | RIGHT_REVOKE;
    if (own && role->spec->caps & MANIFEST_CAP_CALL)
        standing->sponsor = member;
    for (size_t i = 0; i < ARRAY_SIZE(caps); i++) {
        if (!(role->spec->caps & caps[i].cap))
            continue;

        standing->rights |= caps[i].anywhere | (own ? caps[i].in_own_cluster : 0);
        if (caps[i].anywhere && !cluster)
            standing->member = member;
    }
}

static void add_memberships(struct standing *standing, const struct lineage *lineage,
                            const struct cluster *searched, const struct cluster *cluster) {
    struct member *member;

    list_for_each (member, &searched->members, node)
        if (is_known_as(lineage, member))
            add_rights(standing, member, cluster);
}

static bool runs_as(const struct cluster *cluster, uid_t uid) {
    struct member *member;

    list_for_each (member, &cluster->members, node)
        if (member->seat && member->state != MEMBER_DEPARTED && member->identity.uid == uid)
            return true;
    return false;
}

/* A process can hold up the reading of its /proc/PID/stat, so a stranger's is never read. */
static bool is_stranger(const struct registry *registry, uid_t uid) {
    struct cluster *cluster;

    if (uid_is_operator(uid))
        return false;
    list_for_each (cluster, &registry->clusters, node)
        if (runs_as(cluster, uid))
            return false;
    return true;
}

static const struct authority *authority_of(const struct registry *registry) {
    return container_of(registry->front, struct api, front)->authority;
}

bool caller_is_entitled(const struct caller *caller, const struct registry *registry) {
    return !uid_is_operator(caller->identity.uid) &&
           authority_allows_somewhere(authority_of(registry), caller) != 0;
}

static uint32_t rights_by_policy(const struct caller *caller, const struct authority *authority,
                                 const char *name) {
    uint32_t here = authority_allows(authority, caller, name);
    uint32_t somewhere = name ? 0 : authority_allows_somewhere(authority, caller);
    uint32_t rights = 0;

    for (size_t i = 0; i < ARRAY_SIZE(actions); i++) {
        if (here & actions[i].action)
            rights |= name ? actions[i].in_cluster : actions[i].on_daemon;
        if (somewhere & actions[i].action)
            rights |= actions[i].anywhere;
    }
    return rights;
}

static struct standing assess(const struct caller *caller, const struct registry *registry,
                              const struct cluster *cluster, const char *name) {
    struct standing standing = {0};
    struct lineage lineage = {0};
    struct cluster *each;

    if (caller->member) {
        add_rights(&standing, caller->member, cluster);
        return standing;
    }

    bool entitled = caller_is_entitled(caller, registry);
    if (!entitled && is_stranger(registry, caller->identity.uid))
        return standing;

    trace(caller, container_of(registry->front, struct api, front), &lineage);
    list_for_each (each, &registry->clusters, node)
        add_memberships(&standing, &lineage, each, cluster);

    if (standing.member || lineage.disowned)
        return standing;
    if (uid_is_operator(caller->identity.uid))
        return (struct standing){.rights = UINT32_MAX, .is_operator = true};
    return (struct standing){
        .rights = rights_by_policy(caller, authority_of(registry), name),
        .by_policy = entitled,
    };
}

struct standing caller_assess(const struct caller *caller, const struct registry *registry,
                              const struct cluster *cluster) {
    return assess(caller, registry, cluster, cluster ? cluster->name : NULL);
}

struct standing caller_assess_name(const struct caller *caller, const struct registry *registry,
                                   const char *name) {
    return assess(caller, registry, registry_find(registry, name), name);
}

json_t *caller_to_json(const struct caller *caller, const struct member *known_as) {
    const struct identity *identity =
        caller->member ? &caller->member->identity : &caller->identity;

    return json_pack("{sI si ss? ss?}", "uid", (json_int_t)identity->uid, "pid", identity->pid,
                     "cluster", known_as ? known_as->cluster->name : NULL, "role",
                     known_as ? member_role_name(known_as) : NULL);
}

static json_t *name_or_null(const char *name) {
    return name[0] != '\0' ? audit_text(name) : json_null();
}

int caller_deny(const struct caller *caller, struct registry *registry, const char *operation,
                const char *cluster, const char *role, int error) {
    char reason[ERROR_TEXT_MAX];

    snprintf(reason, sizeof(reason), "%s", cluster_strerror(error));

    const struct member *known_as = caller_assess(caller, registry, NULL).member;
    audit_emit(&registry->audit, EVENT_DENIAL,
               json_pack("{so so so so so}", "cluster", name_or_null(cluster), "role",
                         name_or_null(role), "operation", audit_text(operation), "by",
                         caller_to_json(caller, known_as), "reason", audit_text(reason)));
    return error_set(error, "%s", reason);
}
