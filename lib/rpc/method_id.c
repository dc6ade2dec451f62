/* Method ids from names. Both sides of a call depend on the result, so it can never change. */
#include "rpc/method_id.h"

#include <inttypes.h>
#include <sodium.h>
#include <stdio.h>
#include <string.h>

#include <cluster/common.h>

#include "base/text.h"

#define NAMES_KEPT 16

/* The latest names, so that an error can tell of a mistyped one. */
static _Thread_local struct {
    unsigned next;
    struct name {
        uint64_t id;
        char text[METHOD_SHOWN_SIZE - 2];
    } names[NAMES_KEPT];
} recent;

static const char *recall(uint64_t id) {
    for (size_t i = 0; i < NAMES_KEPT; i++) {
        if (recent.names[i].id == id && recent.names[i].text[0] != '\0')
            return recent.names[i].text;
    }
    return NULL;
}

uint64_t cluster_method_id(const char *name) {
    uint8_t hash[crypto_generichash_blake2b_BYTES];
    uint64_t id = 0;

    /* This needs no sodium_init(), which for hashing only picks faster code. */
    crypto_generichash_blake2b(hash, sizeof(hash), (const uint8_t *)name, strlen(name), NULL, 0);
    for (size_t i = 0; i < sizeof(id); i++)
        id |= (uint64_t)hash[i] << 8 * i;

    if (!recall(id)) {
        struct name *kept = &recent.names[recent.next++ % NAMES_KEPT];

        kept->id = id;
        text_escape(name, kept->text, sizeof(kept->text));
    }
    return id;
}

const char *method_show(uint64_t method, char buffer[METHOD_SHOWN_SIZE]) {
    const char *name = recall(method);

    if (name)
        snprintf(buffer, METHOD_SHOWN_SIZE, "\"%s\"", name);
    else
        snprintf(buffer, METHOD_SHOWN_SIZE, method > UINT32_MAX ? "%#" PRIx64 : "%" PRIu64, method);
    return buffer;
}
