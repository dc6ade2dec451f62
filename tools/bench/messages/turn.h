/* One turn of a contender that carries messages: a warm-up, and then the timing. */
#pragma once

#include "messages/work.h"

/* Sends a message, and checks its echo. */
typedef bool (*exchange_fn)(uint64_t serial);

/* Sends an order, and checks each value. Its count is a multiple of work.batch. */
typedef bool (*stream_fn)(struct order order);

bool take_turn(const struct bench_case *c, exchange_fn exchange, stream_fn stream);
