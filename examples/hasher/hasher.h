/* What the hasher's host and plugin agree on. */
#pragma once

enum {
    /* Takes the id of a stream of a file's bytes, and answers with their SHA-256. */
    METHOD_HASH = 1,

    /* Takes nothing and answers nothing. */
    METHOD_PING,
};

#define DIGEST_SIZE 32
