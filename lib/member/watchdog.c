/* A kick only changes a number in a page that clusterd looks at from time to time. */
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "base/error.h"
#include "base/fd.h"
#include "control/transport.h"
#include "member/member.h"

int membership_map_watchdog(cluster_member *member, int page) {
    struct stat status;

    if (member->vitals)
        return 0;
    if (fstat(page, &status) < 0 || (size_t)status.st_size < sizeof(struct vitals))
        return error_set(-EPROTO, "clusterd sent no usable page for the watchdog");

    void *vitals = mmap(NULL, sizeof(struct vitals), PROT_READ | PROT_WRITE, MAP_SHARED, page, 0);
    if (vitals == MAP_FAILED)
        return error_errno("cannot map the watchdog's page");

    member->vitals = vitals;
    member->vitals_page = fcntl(page, F_DUPFD_CLOEXEC, 0);
    if (madvise(vitals, sizeof(struct vitals), MADV_DONTFORK) < 0)
        return error_errno("cannot keep the watchdog's page from forked children");
    return 0;
}

void membership_unmap_watchdog(cluster_member *member) {
    if (member->vitals && !loop_forked(member->loop))
        munmap(member->vitals, sizeof(struct vitals));
    member->vitals = NULL;
    fd_close(&member->vitals_page);
}

static int set_timeout(cluster_member *member, uint64_t timeout_ns) {
    CLEANUP(control_message_deinit) struct control_message answer = {0};
    struct control_message question = {
        .type = CONTROL_REQUEST,
        .request = {.operation = "watchdog", .number = timeout_ns},
    };

    memcpy(question.request.cluster, member->welcome.cluster, sizeof(question.request.cluster));
    int r = line_ask(member, &question, CONTROL_RESULT, &answer);
    if (r < 0 || timeout_ns == 0)
        return r;

    /* A watchdog that we can't kick would be our end. */
    r = answer.fds_dropped ? control_fds_dropped()
                           : membership_map_watchdog(member, answer.n_fds > 0 ? answer.fds[0] : -1);
    if (r < 0)
        set_timeout(member, 0);
    return r;
}

int cluster_member_watchdog_register(cluster_member *member, uint64_t timeout_ns) {
    require_argument(member && timeout_ns > 0);

    return set_timeout(member, timeout_ns);
}

int cluster_member_watchdog_cancel(cluster_member *member) {
    require_argument(member);

    return set_timeout(member, 0);
}

void cluster_member_watchdog_kick(cluster_member *member) {
    struct vitals *vitals = member ? member->vitals : NULL;

    /* Relaxed: clusterd asks only whether the number has changed. */
    if (vitals && !loop_forked(member->loop))
        atomic_fetch_add_explicit(&vitals->beats, 1, memory_order_relaxed);
}
