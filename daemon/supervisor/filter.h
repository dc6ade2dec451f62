/*
 * The system calls of a sandboxed member. One that its manifest rules out kills it. One that would
 * lead round the sandbox only fails, since libraries try those and have other ways.
 */
#pragma once

#include <linux/filter.h>

#include "manifest/manifest.h"

/* 0 if the kernel can enforce one, or else why not. */
int filter_probe(void);

/* The caller frees its instructions. With `datagrams` it may send to Unix datagram sockets. */
int filter_compile(const struct manifest_sandbox *sandbox, bool datagrams, struct sock_fprog *ret);
