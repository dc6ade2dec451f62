/* What the tests of changing a running cluster share. Theirs is always named "m". */
#pragma once

#include "integration/state_fixture.h"
#include "support/membership.h"

/* Members, in a manifest's flow style. */
#define ECHO_HOST     test_format("{exec: [%s]}", test_program("echo-host"))
#define ECHO_PLUGIN   test_format("{exec: [%s]}", test_program("echo-plugin"))
#define PUPPET(flags) test_format("exec: [%s, " flags "]", test_program("puppet"))

#define A_TO_B "channels: [{host: a, guest: b}]"

/* A daemon that serves an empty state. */
void start_serving(void);

#define deploy_m(...) deploy("m.yaml", "name: m\n%s", test_format(__VA_ARGS__))
#define apply_m(...)  (deploy_m(__VA_ARGS__), apply())

/* "m" with an echo-host, "host", that calls "plugin", and with these members and channels too. */
void deploy_echo_with(const char *settings, const char *members, const char *channels);

/* Waits until the host has made more calls, and needs none of all its calls to have gone wrong. */
void expect_flawless_traffic(void);

/* Needs "m" to be active in its first generation, under the applied manifest. */
void expect_amended(void);

/* The roles of its status, as in "a b b". */
char *roles_in_status(void);

/* The roles of the events of a kind, likewise. */
char *roles_in_events(const char *kind);

/* Kills its process once that is running, and waits until the daemon has seen it. */
void crash(const char *role);
