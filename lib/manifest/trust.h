/*
 * A trust folder holds the public keys, *.pub, whose signatures are accepted. It is read anew for
 * each check, so adding or removing a key takes effect at once.
 */
#pragma once

#include "manifest/signature.h"

/*
 * Checks a signature from signature_parse() over bytes that errors call `name`. Returns
 * -EKEYREJECTED if no key in the folder made it, and -EBADMSG if the bytes changed since.
 * Unless `key_pathp` is NULL, it receives the path of the key's file, for the caller to free.
 */
int trust_verify(const char *directory, const struct signature *signature, const char *name,
                 const void *data, size_t size, char **key_pathp);
