/*
 * A manifest together with what makes it count: the signed bytes, and who presented them. A
 * cluster keeps its charter, so that forming it again is checked against the keys trusted then.
 */
#pragma once

#include "manifest/manifest.h"
#include "manifest/signed.h"

struct charter {
    struct signed_file file;
    bool from_operator; /* who may run a relative program that is not pinned */
    bool applied;       /* it comes from the applied state, and goes when that drops it */
    struct manifest *manifest;
    char key_id[KEY_ID_TEXT_SIZE];
};

/* Copies the bytes and verifies them, and only then parses them. */
int charter_new(const struct signed_file *file, bool from_operator, const char *trust_dir,
                struct charter **ret);
void charter_free(struct charter *charter);
DEFINE_CLEANUP(struct charter *, charter_free);
