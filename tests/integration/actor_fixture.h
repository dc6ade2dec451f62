/* A scheduler for one test, and an actor that does as it is told. All is freed at teardown. */
#pragma once

#include <errno.h>
#include <string.h>

#include <cluster/supervisor.h>

#include "base/macros.h"
#include "support/test.h"

#define SUPERVISOR_OPTIONS(...) \
    (&(cluster_supervisor_options){.size = sizeof(cluster_supervisor_options), __VA_ARGS__})

/* The spec of a probe, with any further fields. */
#define PROBE(...)                                             \
    (&(cluster_actor_spec){.size = sizeof(cluster_actor_spec), \
                           .setup = probe_setup,               \
                           .handler = probe_handle,            \
                           .destroy = probe_destroy,           \
                           __VA_ARGS__})

enum {
    PROBE_NOTE = 1, /* writes its bytes in the diary */
    PROBE_COUNT,    /* replies with how many of these this incarnation has had, as an int */
    PROBE_RETURN,   /* returns the int that it carries */
    PROBE_IGNORE,
    PROBE_KEEP, /* keeps the message until the actor ends */
};

/* A probe's userdata is its name. It writes "+NAME" in the diary at setup, and "-NAME" at its end.
 */
int probe_setup(cluster_actor *self, void *userdata, void **state);
int probe_handle(cluster_actor *self, cluster_message *message, void *state);
void probe_destroy(cluster_actor *self, cluster_stop_reason reason, void *state);

struct stage {
    cluster_scheduler *scheduler;
    cluster_supervisor *root;
};

/* Of the running test. */
extern struct stage stage;

void stage_open(size_t threads, const cluster_supervisor_options *options);

/* Frees the scheduler ahead of teardown. */
void stage_close(void);

/* Dispatches for as long as the descriptor is readable. */
void settle(void);

#define dispatch_until(condition) \
    wait_until((cluster_scheduler_dispatch(stage.scheduler), (condition)))

/* Any thread may write in the diary. Reading it empties it. Entries are set apart by spaces. */
void diary_write(const char *format, ...) PRINTF(1, 2);
char *diary_read(void);

/* Settles first. */
#define assert_diary(expected) (settle(), assert_string_equal(diary_read(), expected))

cluster_actor_ref spawn(cluster_supervisor *supervisor, const cluster_actor_spec *spec,
                        const void *userdata);
cluster_actor_status observe(cluster_actor_ref actor);
cluster_supervisor_status inspect(cluster_supervisor *supervisor);
cluster_tombstone latest_tombstone(cluster_supervisor *supervisor);

int tell_note(cluster_actor_ref actor, const char *text);
void make_return(cluster_actor_ref actor, int result);
int ask_count(cluster_actor_ref actor);

/* An ask whose answer is written in the diary, as "=BYTES" or as its error's name. */
cluster_message *noted_ask(uint64_t type, const void *data, size_t size);
