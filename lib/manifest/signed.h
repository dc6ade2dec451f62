/* A manifest's bytes with their signature, as read from a file and not yet checked. */
#pragma once

#include <stddef.h>

struct signed_file {
    char *path; /* absolute; relative programs lie beside it */
    char *text;
    size_t text_size;
    char *signature;
    size_t signature_size;
};

/* After either of these, failed or not, the file needs signed_file_deinit(). */
int signed_file_read(const char *path, struct signed_file *file);

/* The same for whoever must not wait, as opening a pipe would for its writer. */
int signed_file_read_regular(const char *path, struct signed_file *file);
int signed_file_copy(const struct signed_file *original, struct signed_file *file);

/* Also for CLEANUP(). */
void signed_file_deinit(struct signed_file *file);
