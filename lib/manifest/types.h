/* The kinds of value that a key can have, each with the C type that it is stored as. */
#pragma once

#include "manifest/schema.h"

/* In scalars.c. */
extern const struct type type_bool;     /* bool */
extern const struct type type_u32;      /* uint32_t, within min and max; UINT32_MAX is absent */
extern const struct type type_u64;      /* uint64_t, within min and max, which is below 2^63 */
extern const struct type type_duration; /* uint64_t nanoseconds, within min and max */
extern const struct type type_size;     /* uint64_t bytes, within min and max */
extern const struct type type_choice;   /* an enum, from the field's choices */
extern const struct type type_flags;    /* uint32_t, the union of a list of the field's choices */

/* Comes before the keys are read, or a later version's would be reported as misspelt. */
int value_check_version(const struct value *root, const char *kind, unsigned known);

/* In strings.c. For all of these, NULL is absent. */
extern const struct type type_name;        /* const char *, of a cluster or a role */
extern const struct type type_user;        /* const char * */
extern const struct type type_unit;        /* const char *, of a systemd unit */
extern const struct type type_digest;      /* const uint8_t *, SHA-256 */
extern const struct type type_public_key;  /* const struct public_key * */
extern const struct type type_command;     /* char **, ending in NULL */
extern const struct type type_paths;       /* char **, absolute, ending in NULL */
extern const struct type type_accounts;    /* char **, up to max users or groups, ending in NULL */
extern const struct type type_environment; /* char **, "NAME=value", ending in NULL */
