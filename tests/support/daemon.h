/*
 * A real clusterd for one test, with a runtime folder, a trust folder and a key inside the test's
 * own folder. CLUSTER_RUNTIME_DIR points there, so clusterctl and the library find no other.
 * At teardown the daemon gets SIGTERM, and must then exit with 0.
 */
#pragma once

#include <jansson.h>
#include <sys/resource.h>

#include "support/test.h"

/* Two uids, with groups of the same number, that no account has. */
#define TEST_UID       61001
#define TEST_OTHER_UID 61002

struct daemon_options {
    bool no_io_uring;        /* a seccomp filter refuses it, as in a container */
    uid_t uid;               /* needs root; 0 for our own */
    rlim_t files;            /* its limit on descriptors; 0 for our own */
    const char *runtime_dir; /* by default "run" in the test's folder */
    const char *program;     /* in place of this build's clusterd */
    char *const *arguments;  /* further ones, from ARGV() */
    void (*prepare)(void);   /* runs first in the process that becomes the daemon */
};

/* Applies to every daemon whose options don't say so. A group's setup can set it. */
extern bool daemon_no_io_uring;

/* Returns once it is ready. `options` may be NULL. It can be started again after it has ended. */
struct child *daemon_start(const struct daemon_options *options);

/* The same, without waiting for it or expecting anything of it. */
struct child *daemon_launch(const struct daemon_options *options);

/* Sends the signal and waits for its end. After SIGKILL, its members are killed at teardown. */
struct outcome daemon_stop(int signal);

pid_t daemon_pid(void);

/* What the daemon has written, while it runs, and then what its members have, role by role. */
char *daemon_output(void);

/* Waits until the daemon or a member that it spawned has written this, that many times in all. */
void daemon_await_output(const char *part, size_t times);

/* Writes a manifest, signs it with the trusted key and returns its path. "version" is added. */
char *manifest_write(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Signs any file with the trusted key. */
void manifest_sign(const char *path);

/* The same as manifest_write(), and creates the cluster; the second waits until it is active. */
#define cluster_create(...) ctl_json("create", manifest_write(__VA_ARGS__))
#define cluster_form(...)   ctl_json("create", "--wait", manifest_write(__VA_ARGS__))

/* Runs clusterctl. The second adds --json, needs it to succeed and parses what it prints. */
#define ctl(...)      test_run(ARGV(test_program("clusterctl"), __VA_ARGS__))
#define ctl_json(...) parse_json(assert_status(ctl(__VA_ARGS__, "--json"), 0).out)

/* For what every test runs: uses test_routine_program(), needs success, and yields the stdout. */
char *ctl_routinely(char *const arguments[]);

/* Needs it to exit with 1, and yields its stderr. */
#define ctl_fails(...) ({ assert_status(ctl(__VA_ARGS__), 1).err; })

/* Other users */

void skip_unless_root(const char *purpose);

/* A copy of a statically linked program of this build, where any user can run it. */
char *shared_program(const char *name);

/* Like child_start(), but with that uid, the gid of the same number and no other groups. */
struct child *child_start_as(uid_t uid, char *const argv[]);
void become_user(uid_t uid);

#define ctl_as(uid, ...) \
    child_wait(child_start_as(uid, ARGV(shared_program("clusterctl"), __VA_ARGS__)))

/* JSON. Everything is freed at teardown, and a key that is missing fails the test. */

json_t *parse_json(const char *text);
json_t *field(const json_t *object, const char *key);
const char *text_at(const json_t *object, const char *key);
long long number_at(const json_t *object, const char *key);

/* Compact JSON text, for comparing a whole value at once. */
char *dump_at(const json_t *object, const char *key);

/* The objects of an array whose `key` is that string. */
json_t *select_where(const json_t *array, const char *key, const char *text);

/* Shortcuts through `clusterctl status` and `clusterctl events` */

const char *cluster_state(const char *cluster);
size_t count_channels(const char *cluster);
json_t *member_status(const char *cluster, const char *role); /* of its first instance */
pid_t member_pid(const char *cluster, const char *role);      /* 0 if nothing runs */
pid_t member_standby(const char *cluster, const char *role);  /* 0 if none waits */
json_t *events_of_kind(const char *kind);

/* Waits until its "state" or "lifecycle" has that value, and returns that status. */
json_t *await_member(const char *cluster, const char *role, const char *key, const char *value);
void await_state(const char *cluster, const char *state);

/* Whether there is such a process that has not exited. */
bool process_is_alive(pid_t pid);

bool same_text(const char *a, const char *b);
