/* A folder to apply, "deploy", and a state folder, "state", inside the test's own. */
#pragma once

#include "support/daemon.h"

#define DEPLOY    test_path("deploy")
#define STATE     test_path("state")
#define STATE_DIR "--state-dir", STATE, "--trust-dir", test_path("trust")

#define SLEEPER "{exec: [sleep, '600']}"

/* Makes the key and the folder to apply, and keeps clusterctl away from any other daemon. */
void state_prepare(void);

/* Writes deploy/NAME, with "version" added, and signs it within this process. Returns its path. */
char *deploy(const char *name, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* deploy/NAME.yaml, for a cluster whose one member, "w", sleeps. */
char *deploy_sleeper(const char *name, int serial);

/* A shell script that prints the greeting and sleeps. */
void deploy_script(const char *name, const char *greeting);
void undeploy(const char *name);

#define apply()       ctl_json("apply", STATE_DIR, DEPLOY)
#define apply_fails() ctl_fails("apply", STATE_DIR, DEPLOY)
#define plan()        ctl_json("plan", STATE_DIR, DEPLOY)
#define rollback()    ctl_json("rollback", STATE_DIR)

struct child *state_daemon_start(void);

/* Needs clusterd to refuse to start, and yields its stderr. */
char *state_daemon_refuses(void);

/* state.json, parsed. */
json_t *state_json(void);
json_t *applied_entry(const char *kind, const char *name);

/* Checks every digest and signature of the applied revision, and returns its number. */
long long assert_state_is_whole(void);

/* The one file of that name in the catalog. */
char *catalog_file(const char *name);
size_t count_paths(const char *pattern);

/* From the report of a plan or an apply. */
json_t *planned(const json_t *report, const char *cluster);
const char *planned_for(const json_t *report, const char *cluster, const char *role);
const char *outcome_of(const json_t *report, const char *cluster);

void remove_tree(const char *path);
void copy_tree(const char *from, const char *to);
