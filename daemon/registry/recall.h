/*
 * How a later daemon reaches a member: it calls. Each member is given a socket that listens in the
 * runtime folder's private part. That works from inside a sandbox or another namespace, wakes
 * nobody until there is a daemon, holds the call for a member that is stopped, and needs no proof
 * of who is at either end. Unlike a socket that could connect, it leads nowhere else.
 *
 * The member also gets the socket's file, to touch when it leaves. That mark outlasts both sides.
 */
#pragma once

#include "registry/member.h"

#define RECALL_NAME_SIZE 24

struct recall {
    int listener;
    int file;
};

/* recall_deinit() is needed also after a failure. */
int recall_create(struct member *member, struct recall *recall);
void recall_deinit(struct recall *recall);

/* Returns a new line to the member, or -ECONNREFUSED if it has hung up. */
int recall_connect(const struct member *member);

bool recall_says_left(const struct member *member);

/* Harmless if it has none. */
void recall_remove(struct member *member);

/* Of the file, in pages/. Returns `name`. */
const char *recall_name(uint64_t member, char name[RECALL_NAME_SIZE]);
