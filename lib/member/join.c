/* From a socket to a membership: being admitted, attaching, and learning one's routes. */
#include <sodium.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cluster/loop.h>

#include "base/clock.h"
#include "base/error.h"
#include "base/fd.h"
#include "base/options.h"
#include "base/process.h"
#include "control/patience.h"
#include "hub/ticket.h"
#include "member/member.h"

#define STATUS_PAGE_MAX (16 * MIB)

/* A STANDBY or a RECALL may have been waiting for us since before we were started. */
static int next_answer(cluster_member *member, uint64_t deadline_ns,
                       struct control_message *answer) {
    int r = control_next(member->socket, deadline_ns, answer);
    if (r >= 0 && answer->type == CONTROL_STANDBY) {
        control_message_deinit(answer);
        r = control_next(member->socket, CLUSTER_FOREVER, answer);
        if (r == -ECONNRESET)
            return error_set(-ESHUTDOWN, "this standby is not needed any more, since its clusterd "
                                         "has gone; the next one starts another");
        deadline_ns = clock_deadline(member->timeout_ns);
    }
    if (r < 0 || answer->type != CONTROL_RECALL)
        return r;

    successor_expect(member, answer);
    control_message_deinit(answer);
    return control_next(member->socket, deadline_ns, answer);
}

/* The pidfd tells the daemon which process to watch, if a wrapper started this one. */
static int attach(cluster_member *member, uint64_t deadline_ns, struct control_message *answer) {
    CLEANUP(fd_close) int self = process_open(getpid());
    if (self < 0)
        return self;

    struct control_message question = {.type = CONTROL_ATTACH, .fds = {self}, .n_fds = 1};
    int r = control_post(member->socket, &question, deadline_ns);
    if (r >= 0)
        r = next_answer(member, deadline_ns, answer);

    if (r >= 0 && answer->type == CONTROL_CHALLENGE) {
        memcpy(question.nonce, answer->nonce, sizeof(question.nonce));
        control_message_deinit(answer);
        r = control_post(member->socket, &question, deadline_ns);
        if (r >= 0)
            r = next_answer(member, deadline_ns, answer);
    }
    return r < 0 ? r : control_expect(answer, CONTROL_WELCOME);
}

static int map_status_page(cluster_member *member, const struct control_message *welcome) {
    struct stat status;

    if (welcome->n_fds < 1 || fstat(welcome->fds[0], &status) < 0 ||
        (uint64_t)status.st_size > STATUS_PAGE_MAX ||
        welcome->welcome.word >= (size_t)status.st_size / sizeof(uint64_t))
        return error_set(-EPROTO, "clusterd sent no usable status page");

    size_t n_words = (size_t)status.st_size / sizeof(uint64_t);
    void *words = mmap(NULL, n_words * sizeof(uint64_t), PROT_READ, MAP_SHARED, welcome->fds[0], 0);
    if (words == MAP_FAILED)
        return error_errno("cannot map the cluster's status page");

    member->words = words;
    member->n_words = n_words;
    if (madvise(words, n_words * sizeof(uint64_t), MADV_DONTFORK) < 0)
        return error_errno("cannot keep the status page from forked children");
    return 0;
}

static int be_welcomed(cluster_member *member) {
    CLEANUP(control_message_deinit) struct control_message message = {0};

    int r = attach(member, clock_deadline(member->timeout_ns), &message);
    if (r >= 0)
        r = map_status_page(member, &message);
    if (r >= 0 && message.n_fds > 1)
        r = membership_map_watchdog(member, message.fds[1]);
    if (r < 0)
        return r;

    uint64_t deadline_ns = clock_deadline(member->timeout_ns);
    member->welcome = message.welcome;
    for (uint32_t i = 0; r >= 0 && i < member->welcome.n_routes; i++) {
        control_message_deinit(&message);
        r = control_await(member->socket, CONTROL_ROUTE, deadline_ns, &message);
        if (r >= 0)
            r = contacts_take_route(member, &message.route);
    }
    return r;
}

/* If the daemon dies under us, we start again with its successor. */
static int begin(cluster_member *member) {
    uint64_t deadline_ns = 0;
    int r;

    while ((r = be_welcomed(member)) == -ECONNRESET) {
        deadline_ns = deadline_ns ?: clock_deadline(max_u64(member->timeout_ns, member->wait_ns));
        if (successor_await(member, deadline_ns) < 0 || !successor_answer(member))
            return r;

        if (member->words)
            munmap((void *)TAKE(member->words), member->n_words * sizeof(uint64_t));
        membership_unmap_watchdog(member);
    }
    return r < 0 ? r : line_start(member);
}

static int open_socket(const cluster_member_options *options, enum control_join_kind kind) {
    struct control_join join = {.kind = kind, .generation = options->generation};

    if (!options->cluster) {
        if (options->role || options->runtime_dir || options->generation || options->secret_key)
            return error_set(-EINVAL, "the options role, runtime_dir, generation and secret_key "
                                      "need `cluster` too");
        return control_take_inherited_socket();
    }
    if (!options->role)
        return error_set(-EINVAL, "the option `cluster` needs `role` too");
    if (options->secret_key && sodium_init() < 0)
        return error_set(-EIO, "cannot initialise libsodium");

    int r = control_set_name(join.cluster, options->cluster, "cluster");
    if (r >= 0)
        r = control_set_name(join.role, options->role, "role");
    if (r < 0)
        return r;
    return control_join_patiently(options->runtime_dir, &join, options->secret_key,
                                  options->timeout_ns, options->wait_ns);
}

static int join_as(cluster_loop *loop, const cluster_member_options *given,
                   enum control_join_kind kind, cluster_member **ret) {
    CLEANUP(cluster_member_freep) cluster_member *member = NULL;
    cluster_member_options options;

    require_argument(loop && ret);

    int r = loop_check(loop);
    if (r >= 0)
        r = options_copy(&options, sizeof(options), given);
    if (r < 0)
        return r;
    if (options.timeout_ns == 0)
        options.timeout_ns = CONTROL_TIMEOUT_NS;

    int socket = open_socket(&options, kind);
    r = socket < 0 ? socket : membership_new(loop, socket, &options, &member);
    if (r >= 0)
        r = begin(member);
    if (r < 0)
        return r;

    *ret = TAKE(member);
    return 0;
}

int cluster_member_join(cluster_loop *loop, const cluster_member_options *options,
                        cluster_member **ret) {
    return join_as(loop, options, CONTROL_JOIN_PROCESS, ret);
}

int membership_visit(cluster_loop *loop, const cluster_member_options *options,
                     cluster_member **ret) {
    CLEANUP(control_message_deinit) struct control_message message = {0};
    CLEANUP(cluster_member_freep) cluster_member *member = NULL;

    int r = join_as(loop, options, CONTROL_JOIN_VISIT, &member);
    if (r < 0)
        return r;

    r = control_await(member->socket, CONTROL_CHANNEL, clock_deadline(member->timeout_ns),
                      &message);
    if (r >= 0)
        r = contacts_add_channel(member, &message, NULL);
    if (r >= 0)
        *ret = TAKE(member);
    return r;
}

int cluster_loop_attach(cluster_loop *loop, int argc, char *const argv[]) {
    cluster_member *member;

    require_argument(loop && argc >= 0 && (argv || argc == 0));

    int r = ticket_attach(loop, argc, argv);
    if (r != 0)
        return r < 0 ? r : 0;
    if (!secure_getenv(CONTROL_SOCKET_VARIABLE))
        return error_set(-ENOTCONN,
                         "nobody started this program as a plugin; have a host spawn it, give it "
                         "a role in a cluster, or pass " TICKET_PATH "PATH");

    /* A revoke that overtakes the start is no more of a failure than one a moment later. */
    r = cluster_member_join(loop, NULL, &member);
    if (r < 0)
        return r == -EKEYREVOKED ? 0 : r;

    loop_set_own_tenant(loop, &member->tenant);
    return 0;
}

cluster_member *cluster_loop_member(const cluster_loop *loop) {
    struct tenant *tenant = loop ? loop_own_tenant(loop) : NULL;

    return tenant ? container_of(tenant, cluster_member, tenant) : NULL;
}
