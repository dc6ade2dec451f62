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
    bool withdrawn;     /* the applied state has dropped or replaced it */
    json_t *programs;   /* if it is applied, what charter_apply() was given */
    struct manifest *manifest;
    char key_id[KEY_ID_TEXT_SIZE];
};

/* Copies the bytes and verifies them, and only then parses them. */
int charter_new(const struct signed_file *file, bool from_operator, const char *trust_dir,
                struct charter **ret);

/*
 * Makes it an applied one. Its file lies in a catalog, from which its relative programs then run;
 * see state/catalog.h. Whoever restores an applied charter must call this with its `programs`.
 */
int charter_apply(struct charter *charter, json_t *programs);

void charter_free(struct charter *charter);
DEFINE_CLEANUP(struct charter *, charter_free);
