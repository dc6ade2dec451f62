/*
 * A contender is one way of doing one case's work between two processes. This process is the
 * client, on one core, and each contender brings a server for another.
 */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#include <cluster/common.h>

/* What goes there and back in rtt-small. The client checks every answer. */
struct small_message {
    uint64_t words[3];
};

/* All but `exchange` may be NULL. Those that fail return false, having said why. */
struct contender {
    const char *case_name;
    const char *impl;
    size_t samples_per_round;

    bool (*open)(void);
    void (*close)(void);

    /* Between its rounds, a contender's server must leave the cores alone. */
    bool (*begin_round)(void);
    void (*end_round)(void);

    bool (*exchange)(const struct small_message *request, struct small_message *reply);
};

extern const struct contender rtt_small_libcluster;
extern const struct contender rtt_small_floor;
extern const struct contender rtt_small_unix;

/* The server of rtt_small_libcluster, as clusterd starts it. Returns an exit status. */
int libcluster_serve(int cpu);

/* measure.c */

struct result {
    double median_ns;
    double p99_ns;
};

/* Runs the contenders in turn, round after round, so that the machine's moods hit all alike. */
bool measure(const struct contender *const contenders[], size_t count, size_t rounds,
             struct result results[]);

/* process.c */

/* Prints "cluster-bench: " and a line, and returns false. */
bool complain(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Picks two cores and moves to the first. False if we may use only one. */
bool choose_cores(void);
int server_core(void);
void move_to_core(int cpu);

/* These children end with this process. They return -1 after complaining. */
pid_t start_server(void (*serve)(void));
pid_t start_program(char *const argv[], bool quiet);

/* Sends a signal, unless that is 0, and reaps. Returns whether the child exited with 0. */
bool end_child(pid_t pid, int signal);

/* daemon.c: a private clusterd in a temporary folder */

bool daemon_start(void);
bool daemon_create_cluster(const char *manifest);
void daemon_stop(void);
