/*
 * Messages that their receiver can check in full. Size and bytes follow from who sent one, its
 * kind and its number, so one that is damaged, repeated, lost or out of order cannot pass.
 */
#pragma once

#include <string.h>

#include "base/macros.h"

#define MESSAGE_SIZE_MAX 140000

enum message_kind {
    MESSAGE_REQUEST,
    MESSAGE_REPLY,
    MESSAGE_VALUE,
};

struct message {
    uint32_t sender;
    uint32_t number;
};

/* In turn inline, in a fixed slot and in slots of several variable sizes. */
static inline size_t message_size(enum message_kind kind, uint32_t number) {
    static const size_t sizes[] = {8, 104,  5000,  24, 4000, 16, MESSAGE_SIZE_MAX,
                                   8, 1000, 20000, 32};

    return sizes[(number + 3 * kind) % ARRAY_SIZE(sizes)];
}

static inline size_t message_fill(void *buffer, enum message_kind kind, struct message message) {
    size_t size = message_size(kind, message.number);
    uint64_t word = ((uint64_t)message.sender << 34) + ((uint64_t)message.number << 2) + kind;

    memcpy(buffer, &message, sizeof(message));
    for (size_t at = sizeof(message); at < size; at += sizeof(word)) {
        word += UINT64_C(0x9e3779b97f4a7c15);
        memcpy((uint8_t *)buffer + at, &word, sizeof(word));
    }
    return size;
}

/* What it claims to be; zeros if it is too short to say. */
static inline struct message message_claim(const void *data, size_t size) {
    struct message claim = {0};

    if (size >= sizeof(claim))
        memcpy(&claim, data, sizeof(claim));
    return claim;
}

static inline bool message_is(const void *data, size_t size, enum message_kind kind,
                              struct message message) {
    static uint8_t expected[MESSAGE_SIZE_MAX];

    return size == message_fill(expected, kind, message) && memcmp(data, expected, size) == 0;
}
