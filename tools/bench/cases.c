/* What cluster-bench measures, and who takes part. */
#include "actors/actors.h"
#include "base/macros.h"
#include "messages/messages.h"
#include "supervision/supervision.h"

#define CASE(...) (&(const struct bench_case){__VA_ARGS__})

#define STREAMERS \
    &messages_libcluster, &messages_floor, &messages_unix, &messages_iceoryx, &messages_zeromq
#define CALLERS STREAMERS, &messages_sd_bus

#define SCALE(members)                                                                       \
    CASE("active-" #members, "from creating a cluster of " #members " until it is active",   \
         UNIT_NS, ANY_CORE, members, .turns = 5, .contenders = {&scale_activation}),         \
        CASE("revoke-" #members, "from revoking it until that is proven", UNIT_NS, ANY_CORE, \
             members, .turns = 5, .contenders = {&scale_revoke}),                            \
        CASE("memory-" #members, "clusterd's resident memory with it", UNIT_BYTES, ANY_CORE, \
             members, .turns = 1, .contenders = {&scale_memory})

const struct bench_case *const bench_cases[] = {
    CASE("rtt-small", "24 bytes there and back", UNIT_NS, TWO_CORES, SMALL_SIZE,
         .contenders = {CALLERS}),
    CASE("fanout-255", "the same, to a host with 254 more guests that are idle", UNIT_NS, TWO_CORES,
         SMALL_SIZE, .contenders = {&messages_libcluster_fanout}),
    CASE("rtt-4k", "4 KiB there and back, every byte written and read", UNIT_NS, TWO_CORES, 4 * KIB,
         .contenders = {CALLERS}),
    CASE("rtt-1m", "1 MiB likewise", UNIT_NS, TWO_CORES, MIB, .contenders = {CALLERS}),
    CASE("rtt-1m-zero-copy", "1 MiB there and back, untouched but for a serial number", UNIT_NS,
         TWO_CORES, MIB, .untouched = true,
         .contenders = {&messages_libcluster, &messages_floor, &messages_iceoryx}),
    CASE("rtt-one-core", "24 bytes there and back, with both ends on one core", UNIT_NS, ONE_CORE,
         SMALL_SIZE, .contenders = {CALLERS}),
    CASE("calls-crowded", "small calls of one pair, while two pairs share two cores",
         UNIT_MESSAGES_PER_SECOND, ANY_CORE, SMALL_SIZE, .crowded = true,
         .contenders = {&messages_libcluster, &messages_unix}),
    CASE("stream-small", "24-byte values one way", UNIT_MESSAGES_PER_SECOND, TWO_CORES, SMALL_SIZE,
         .contenders = {STREAMERS}),
    CASE("stream-1m", "1 MiB values one way, every byte written and read", UNIT_BYTES_PER_SECOND,
         TWO_CORES, MIB, .contenders = {STREAMERS}),
    CASE("restart", "from SIGKILL until the replacement runs", UNIT_NS, ANY_CORE, .turns = 10,
         .contenders = {&restart_libcluster, &restart_runit, &restart_s6}),
    CASE("restart-standby", "from SIGKILL until a standby has answered a call", UNIT_NS, ANY_CORE,
         SMALL_SIZE, .turns = 10, .contenders = {&restart_standby}),
    CASE("memory-0", "clusterd's resident memory when idle", UNIT_BYTES, ANY_CORE, 0, .turns = 1,
         .contenders = {&scale_memory}),
    SCALE(25),
    SCALE(250),
    CASE("actor-ping-pong", "a message from one actor to another and back", UNIT_NS, ANY_CORE, 2,
         .contenders = {&ring_libcluster, &ring_worker, &ring_erlang}),
    CASE("actor-ring", "a message once around a ring of 10,000 actors", UNIT_NS, ANY_CORE, 10000,
         .contenders = {&ring_libcluster, &ring_worker, &ring_erlang}),
    CASE("actor-restart", "from a fatal message until the restarted actor reports", UNIT_NS,
         ANY_CORE, .contenders = {&revival_libcluster, &revival_worker, &revival_erlang}),
    CASE("actor-memory", "resident memory for each of a million idle actors", UNIT_BYTES, ANY_CORE,
         1000000, .turns = 1, .contenders = {&idle_libcluster}),
    CASE("grain-commit", "durable updates, with 1000 grains in flight", UNIT_MESSAGES_PER_SECOND,
         ANY_CORE, 1000, .contenders = {&commit_libcluster, &commit_lmdb}),
    NULL,
};
