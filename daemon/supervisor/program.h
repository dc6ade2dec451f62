/*
 * The program behind a role's `exec`. One that is pinned by `sha256` runs from a sealed copy, and
 * the copy is what was hashed: a file could be rewritten between the check and the exec.
 */
#pragma once

#include <sys/stat.h>

#include "registry/charter.h"

struct program {
    char *path;            /* absolute */
    const uint8_t *sha256; /* or NULL; the rest is for a program that has one */
    int copy;
    bool is_script;
    struct stat original; /* when the copy was made */
};

/* Finds it and checks it. program_deinit() is needed also after a failure. */
int program_init(struct program *program, const struct charter *charter,
                 const struct manifest_member *spec);
void program_deinit(struct program *program);

/* Before each start. -EKEYREJECTED if the file no longer has the pinned digest. */
int program_refresh(struct program *program);
