/*
 * What can be told without a daemon about whether a revision will run on this machine. A misspelt
 * program is better refused now than at the next boot, where it would keep every cluster down.
 */
#pragma once

#include "state/revision.h"

int fitness_check_clusters(const struct revision *revision, const char *catalog);

/* A boot forgives a policy its unknown users and groups, so only what is new needs this. */
int fitness_check_policy(const struct policy *policy);

/* Whether it runs with all the rights of the daemon, as far as its manifest says. */
bool fitness_is_unconfined(const struct manifest_member *spec);
