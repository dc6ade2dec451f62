/* What the bank and its tellers agree on. Both are built together, so structs travel as they are.
 */
#pragma once

#include <stdint.h>

#define ACCOUNT_TYPE "account"
#define CLERKS       4

enum {
    MESSAGE_DEPOSIT = 1, /* a struct deposit; the reply is a struct receipt */
    MESSAGE_BALANCE,     /* nothing; the same reply */
};

/*
 * A call that fails with its peer may or may not have run, so the caller sends it again, and the
 * account knows it by its id. Each clerk numbers its deposits to an account from 1, and has one
 * in flight.
 */
struct deposit {
    uint64_t clerk;
    uint64_t id;
    uint64_t amount;
};

struct receipt {
    uint64_t balance;
    uint64_t was_repeat;
};
