/*
 * The input is a packet of the control protocol, or the body of a cluster record, which is signed
 * here so that it gets as far as the decoder. What is accepted must survive being written and read.
 */
#include <sodium.h>

#include "control/roster.h"
#include "fuzz/fuzz.h"

static void read_packet(const uint8_t *data, size_t size) {
    struct control_message message = {0};
    struct control_message again = {0};
    uint8_t packet[CONTROL_PACKET_MAX];

    int r = control_decode(data, size, &message);
    if (r < 0) {
        demand_explained(r);
        return;
    }

    int written = control_encode(&message, packet);
    demand(written > 0 && (size_t)written <= size);
    demand(control_decode(packet, (size_t)written, &again) == 0);
    demand(again.type == message.type && again.serial == message.serial);

    /* A request is the largest of the bodies, so its bytes cover them all. */
    demand(memcmp((uint8_t *)&again.request, (uint8_t *)&message.request, sizeof(again.request)) ==
           0);

    if (message.type == CONTROL_JOIN)
        demand(control_join_statement(&message.join, (uint8_t[CONTROL_NONCE_SIZE]){0}, packet) > 0);
}

static void read_record(const uint8_t *data, size_t size) {
    CLEANUP(roster_deinit) struct roster roster = {0};
    CLEANUP(roster_deinit) struct roster again = {0};
    CLEANUP(freep) uint8_t *record = malloc(crypto_sign_BYTES + size);
    CLEANUP(freep) uint8_t *rewritten = NULL;
    uint8_t public[crypto_sign_PUBLICKEYBYTES];
    uint8_t secret[crypto_sign_SECRETKEYBYTES];
    size_t rewritten_size;

    crypto_sign_seed_keypair(public, secret, (uint8_t[crypto_sign_SEEDBYTES]){0});
    crypto_sign(record, NULL, data, size, secret);

    int r = roster_verify(record, crypto_sign_BYTES + size, public, &roster);
    if (r < 0) {
        demand(r != -EKEYREJECTED);
        demand_explained(r);
        return;
    }

    demand(roster_sign(&roster, secret, &rewritten, &rewritten_size) == 0);
    demand(roster_verify(rewritten, rewritten_size, public, &again) == 0);
    demand(again.generation == roster.generation && again.n_members == roster.n_members);
    demand(memcmp((uint8_t *)again.members, (uint8_t *)roster.members,
                  roster.n_members * sizeof(*roster.members)) == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    /* A record starts with the length of its label, and a packet with its version. */
    if (size > 0 && data[0] == strlen("libcluster record"))
        read_record(data, size);
    else
        read_packet(data, size);
    return 0;
}
