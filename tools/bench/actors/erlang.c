/* Runs rival.erl in a virtual machine of its own, which times itself. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "actors/actors.h"
#include "process.h"

#define TEXT_OF(number) #number
#define TEXT(number)    TEXT_OF(number)

static pid_t machine;
static FILE *samples;

static const char *missing(void) {
    if (!is_installed("erl") || access(ERLANG_CODE_PATH "/rival.beam", R_OK) < 0)
        return "it needs erlang-base, also when this is built";
    return NULL;
}

/* A scheduler for each core. One alone was no faster, nor were other settings for busy waiting. */
static bool start(const char *name, const char *size, const char *hops) {
    int ends[2];

    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) < 0)
        return complain("cannot make a socket: %m");

    machine = fork_child();
    if (machine == 0) {
        dup2(ends[1], STDIN_FILENO);
        dup2(ends[1], STDOUT_FILENO);
        setenv("HOME", ".", 1);
        execlp("erl", "erl", "+S", "2:2", "-noshell", "-pa", ERLANG_CODE_PATH, "-run", "rival",
               "main", name, TEXT(ACTOR_SAMPLES), size, hops, NULL);
        complain("cannot start erl: %m");
        _exit(1);
    }

    close(ends[1]);
    samples = fdopen(ends[0], "r");
    return machine > 0 && samples;
}

static bool open_ring(const struct bench_case *c) {
    char size[24];

    snprintf(size, sizeof(size), "%zu", c->size);
    return start("ring", size, TEXT(HOPS_PER_SAMPLE));
}

static bool open_revival(const struct bench_case *c) {
    return start("restart", TEXT(RESTARTS_PER_SAMPLE), NULL);
}

static bool turn(const struct bench_case *c) {
    char line[256] = "";

    if (!send_all(fileno(samples), "\n", 1))
        return complain("erl has ended");

    for (size_t i = 0; i < ACTOR_SAMPLES; i++) {
        double sample = fgets(line, sizeof(line), samples) ? strtod(line, NULL) : 0;

        if (sample <= 0)
            return complain("erl gave no sample: %s", line);
        record(sample);
    }
    return true;
}

static void stop(void) {
    if (samples)
        fclose(samples);
    end_child(machine, SIGKILL);
}

const struct contender ring_erlang = {"erlang", missing, open_ring, turn, stop};
const struct contender revival_erlang = {"erlang", missing, open_revival, turn, stop};
