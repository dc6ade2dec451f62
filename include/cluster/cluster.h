/*
 * All of libcluster. Start with common.h for the conventions, then loop.h. Actors are a library of
 * their own: see actor.h, supervisor.h and grain.h.
 */
#ifndef CLUSTER_CLUSTER_H
#define CLUSTER_CLUSTER_H

#include <cluster/call.h>
#include <cluster/common.h>
#include <cluster/hold.h>
#include <cluster/hub.h>
#include <cluster/loop.h>
#include <cluster/member.h>
#include <cluster/peer.h>
#include <cluster/postcard.h>
#include <cluster/record.h>
#include <cluster/request.h>
#include <cluster/stream.h>

#endif
