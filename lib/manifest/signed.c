#include "manifest/signed.h"

#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "manifest/file.h"
#include "manifest/manifest.h"
#include "manifest/signature.h"

/* Symbolic links stay as they are, so that programs are found where the user sees the file. */
static int make_absolute(const char *path, char **ret) {
    if (path[0] == '/') {
        *ret = strdup(path);
        return *ret ? 0 : error_no_memory();
    }

    CLEANUP(freep) char *folder = getcwd(NULL, 0);
    char *absolute;

    if (!folder)
        return error_errno("can't tell which folder %s is in", path);
    if (asprintf(&absolute, "%s/%s", folder, path) < 0)
        return error_no_memory();

    *ret = absolute;
    return 0;
}

int signed_file_read(const char *path, struct signed_file *file) {
    *file = (struct signed_file){0};

    int r = file_read(path, MANIFEST_SIZE_MAX, &file->text, &file->text_size);
    if (r >= 0)
        r = signature_read(path, &file->signature, &file->signature_size);
    return r < 0 ? r : make_absolute(path, &file->path);
}

static bool is_special(const char *path) {
    struct stat status;

    return stat(path, &status) == 0 && !S_ISREG(status.st_mode);
}

int signed_file_read_regular(const char *path, struct signed_file *file) {
    char signature[PATH_MAX];

    *file = (struct signed_file){0};
    if (snprintf(signature, sizeof(signature), "%s" SIGNATURE_SUFFIX, path) >= PATH_MAX)
        return error_set(-ENAMETOOLONG, "the path of %s is too long; move it", basename(path));
    if (is_special(path) || is_special(signature))
        return error_set(-EINVAL, "%s or its signature is not a regular file; rename or remove it",
                         path);
    return signed_file_read(path, file);
}

static char *copy_bytes(const char *data, size_t size) {
    char *copy = calloc(1, size + 1);

    return copy ? memcpy(copy, data, size) : NULL;
}

int signed_file_copy(const struct signed_file *original, struct signed_file *file) {
    *file = *original;
    file->path = strdup(original->path);
    file->text = copy_bytes(original->text, original->text_size);
    file->signature = copy_bytes(original->signature, original->signature_size);
    return file->path && file->text && file->signature ? 0 : error_no_memory();
}

void signed_file_deinit(struct signed_file *file) {
    free(TAKE(file->path));
    free(TAKE(file->text));
    free(TAKE(file->signature));
}
