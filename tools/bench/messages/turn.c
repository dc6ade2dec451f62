#include "messages/turn.h"

#include "base/clock.h"
#include "base/macros.h"

#define WARM_UP_NS (5 * CLUSTER_MSEC)
#define TURN_NS    (25 * CLUSTER_MSEC)

/* Long enough for the kernel to have moved processes about several times. */
#define CROWDED_TURN_NS (100 * CLUSTER_MSEC)

#define TIMED_MIN     20
#define CLOCK_SAMPLES 10000

static uint64_t serial;

/* The best of several tries, so that a disturbance can't make everything look faster. */
static double clock_cost_ns(void) {
    uint64_t best = UINT64_MAX;

    for (int attempt = 0; attempt < 10; attempt++) {
        uint64_t start = clock_now_ns();
        uint64_t end = start;

        for (int i = 0; i < CLOCK_SAMPLES; i++)
            end = clock_now_ns();
        best = min_u64(best, end - start);
    }
    return (double)best / CLOCK_SAMPLES;
}

/* Returns how many round trips it made, or 0 on failure. */
static uint64_t exchange_for(exchange_fn exchange, uint64_t span_ns) {
    uint64_t count = 0;

    for (uint64_t end = clock_deadline(span_ns); count == 0 || clock_now_ns() < end; count++) {
        if (!exchange(++serial))
            return 0;
    }
    return count;
}

/* Times each round trip by itself, less the cost of reading the clock. */
static bool time_exchanges(exchange_fn exchange) {
    static uint64_t count;
    static double clock_ns;

    if (count == 0) {
        clock_ns = clock_cost_ns();
        count = min_u64(max_u64(exchange_for(exchange, TURN_NS), TIMED_MIN), SAMPLES_PER_TURN_MAX);
    }
    if (exchange_for(exchange, WARM_UP_NS) == 0)
        return false;

    uint64_t before = clock_now_ns();
    for (uint64_t i = 0; i < count; i++) {
        if (!exchange(++serial))
            return false;

        uint64_t after = clock_now_ns();
        record((double)(after - before) - clock_ns);
        before = after;
    }
    return true;
}

static bool count_exchanges(exchange_fn exchange) {
    uint64_t start = clock_now_ns();
    uint64_t count = exchange_for(exchange, CROWDED_TURN_NS);

    record((double)count * CLUSTER_SEC / (double)(clock_now_ns() - start));
    return count > 0;
}

/* Returns how long it took, or 0 on failure. */
static uint64_t stream_values(stream_fn stream, uint64_t count) {
    uint64_t start = clock_now_ns();
    bool ok = stream((struct order){serial, count});

    serial += count;
    return ok ? clock_now_ns() - start : 0;
}

static bool time_stream(const struct bench_case *c, stream_fn stream) {
    static uint64_t count = BATCH;
    uint64_t span_ns;

    while ((span_ns = stream_values(stream, count)) > 0 && span_ns < WARM_UP_NS)
        count *= 2;

    uint64_t timed = count * (TURN_NS / WARM_UP_NS);
    if (span_ns == 0 || (span_ns = stream_values(stream, timed)) == 0)
        return false;

    uint64_t amount = c->unit == UNIT_BYTES_PER_SECOND ? timed * work.size : timed;
    record((double)amount * CLUSTER_SEC / (double)span_ns);
    return true;
}

bool take_turn(const struct bench_case *c, exchange_fn exchange, stream_fn stream) {
    if (work.streams)
        return time_stream(c, stream);
    return c->crowded ? count_exchanges(exchange) : time_exchanges(exchange);
}
