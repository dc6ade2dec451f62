/*
 * One start of a seat's program, up to its end. A run watches the process and says what happens to
 * it. What to do about that is for its unit to decide.
 */
#pragma once

#include "registry/member.h"
#include "supervisor/crash.h"
#include "supervisor/notifier.h"
#include "supervisor/standby.h"
#include "supervisor/watchdog.h"

enum run_news {
    RUN_READY,
    RUN_HUNG,
    RUN_DESERTED, /* its member has crashed, and its process lives on */
    RUN_ENDED,    /* its process has been reaped, or there never was one */
};

struct ending {
    bool failed;
    bool untrusted;                /* the program no longer has its pinned digest */
    char text[ERROR_TEXT_MAX / 2]; /* follows the role's name in a sentence */
};

struct run {
    struct seat *seat;
    struct recipe *recipe;

    /* `crash` comes with RUN_ENDED, and is NULL otherwise. */
    void (*tell)(struct run *run, enum run_news news, const struct crash *crash);

    struct entry entry;
    struct process process;
    struct member *member;
    struct source death;
    struct alarm reaping; /* takes over from `death` if the process cannot be reaped yet */
    uint64_t reaping_pause_ns;
    struct alarm desertion;
    struct source report;
    struct notifier notifier;
    struct watchdog watchdog;

    uint64_t code_version;
    bool is_ready;
    bool was_deaf; /* its NOTIFY_SOCKET was closed for a while, as it started */
    bool stop_requested;
    enum crash_kind verdict;
    struct ending ending; /* stays until the next start */
};

void run_init(struct run *run, struct seat *seat, struct recipe *recipe,
              void (*tell)(struct run *run, enum run_news news, const struct crash *crash));

/* Kills what still runs, and tells nobody. */
void run_deinit(struct run *run);

/* Promotes `standby`, unless that is NULL. A failure is told as RUN_ENDED, perhaps at once. */
void run_start(struct run *run, struct standby *standby);

/* For the process that is spawned next, if its recipe gives it a NOTIFY_SOCKET. */
int run_open_notifier(const struct run *run, struct notifier *notifier,
                      void (*heard)(struct notifier *notifier, enum notice notice));

/* For adoption. Takes `kept`, as notifier_adopt() does. */
int run_adopt_notifier(struct run *run, const char *address, int kept);

/* What it has done so far may count as being ready, or as having joined. */
void run_catch_up(struct run *run);

/* Comes early in an adoption, while a failure can still leave the process to the next daemon. */
int run_watch_adopted(struct run *run);

/* Goes on with an adopted process. If that has ended, it tells so before it returns. */
void run_resume(struct run *run);

/* For one whose start an earlier daemon did not finish. Tells nobody. */
void run_discard(struct run *run);

/* Takes it as ready, if `was_deaf`. Returns whether it did. */
bool run_presume_ready(struct run *run);

/* The registry has seen its member join. */
void run_joined(struct run *run);

/* The registry has seen its member crash. */
void run_member_crashed(struct run *run);

/* Notes why it has failed, unless there is a reason already. */
void run_blame(struct run *run, const char *format, ...) PRINTF(2, 3);

/* `verdict` is as for crash_record(). */
void run_kill(struct run *run, enum crash_kind verdict);

static inline bool run_has_process(const struct run *run) {
    return run->process.pid != 0;
}
