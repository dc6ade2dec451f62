#include "supervisor/program.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"
#include "control/enclosure.h"
#include "registry/digest.h"

#ifndef MFD_EXEC
#define MFD_EXEC 0x10U /* Linux 6.3 */
#endif

static int check_executable(const char *path) {
    struct stat status;

    if (stat(path, &status) < 0)
        return error_set(-errno, "cannot find the program %s: %m; install it, or correct `exec`",
                         path);
    if (!S_ISREG(status.st_mode) || faccessat(AT_FDCWD, path, X_OK, AT_EACCESS) < 0)
        return error_set(-EACCES, "%s is not an executable file; `chmod +x` it, or correct `exec`",
                         path);
    return 0;
}

static int search(const char *name, char path[PATH_MAX]) {
    for (const char *rest = MANIFEST_SEARCH_PATH; *rest != '\0';) {
        int length = (int)strcspn(rest, ":");

        if (snprintf(path, PATH_MAX, "%.*s/%s", length, rest, name) < PATH_MAX &&
            check_executable(path) == 0)
            return 0;
        rest += length + (rest[length] == ':');
    }
    return error_set(-ENOENT,
                     "cannot find the program %s in " MANIFEST_SEARCH_PATH
                     "; install it, or write its path, as in ./%s",
                     name, name);
}

static int locate(const struct charter *charter, const struct manifest_member *spec,
                  char path[PATH_MAX]) {
    const char *manifest = charter->file.path;
    const char *name = spec->exec[0];

    if (!strchr(name, '/'))
        return search(name, path);

    if (name[0] != '/' && !spec->sha256 && !charter->from_operator)
        return error_set(-EACCES,
                         "the signature does not cover the folder that %s lies in; give it a "
                         "`sha256`, or an absolute path",
                         name);

    int folder = name[0] == '/' ? 0 : (int)(strrchr(manifest, '/') - manifest) + 1;
    if (strncmp(name, "./", 2) == 0)
        name += 2;
    if (snprintf(path, PATH_MAX, "%.*s%s", folder, manifest, name) >= PATH_MAX)
        return error_set(-ENAMETOOLONG, "the program's path is too long; shorten it");
    return check_executable(path);
}

static int make_copy(const char *path, int file, off_t size) {
    const unsigned flags = MFD_CLOEXEC | MFD_ALLOW_SEALING;
    char name[NAME_MAX / 2];

    snprintf(name, sizeof(name), "%s", strrchr(path, '/') + 1);
    CLEANUP(fd_close) int copy = memfd_create(name, flags | MFD_EXEC);
    if (copy < 0 && errno == EINVAL)
        copy = memfd_create(name, flags);
    if (copy < 0)
        return error_errno("cannot make an executable memfd for %s (see vm.memfd_noexec)", path);

    /* A file that shrinks meanwhile gives a short copy, which then has the wrong digest. */
    for (off_t offset = 0; offset < size;) {
        ssize_t sent = sendfile(copy, file, &offset, (size_t)(size - offset));
        if (sent < 0)
            return error_errno("cannot copy %s", path);
        if (sent == 0)
            break;
    }

    int r = enclosure_seal(copy);
    return r < 0 ? r : fd_take(&copy);
}

static int reject(const struct program *program) {
    return error_set(-EKEYREJECTED,
                     "%s does not have the pinned sha256; restore the program, or put what "
                     "`sha256sum` prints in the manifest and sign it again",
                     program->path);
}

/* Otherwise whoever can write the file would choose how long we spend on copying and hashing it. */
static bool has_wrong_size(const struct program *program, const struct stat *file) {
    struct stat copy;

    return program->copy >= 0 && fstat(program->copy, &copy) == 0 && copy.st_size != file->st_size;
}

static int pin(struct program *program) {
    struct stat status;
    char start[2];

    CLEANUP(fd_close) int file = open(program->path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    if (file < 0 || fstat(file, &status) < 0)
        return error_errno("cannot read the program %s", program->path);
    if (has_wrong_size(program, &status))
        return reject(program);
    if (!S_ISREG(status.st_mode) || (uint64_t)status.st_size > DIGEST_FILE_MAX)
        return error_set(-EFBIG, "cannot pin %s: it is not a regular file of at most 1 GiB",
                         program->path);

    CLEANUP(fd_close) int copy = make_copy(program->path, file, status.st_size);
    if (copy < 0)
        return copy;
    if (digest_matches(copy, program->sha256, NULL) != 1)
        return reject(program);

    fd_close(&program->copy);
    program->is_script = pread(copy, start, 2, 0) == 2 && memcmp(start, "#!", 2) == 0;
    program->copy = fd_take(&copy);
    program->original = status;
    return 0;
}

/* Anybody who can write a file can forge its mtime, but not its ctime. */
static bool is_unchanged(const struct stat *before, const struct stat *now) {
    return before->st_dev == now->st_dev && before->st_ino == now->st_ino &&
           before->st_size == now->st_size && before->st_ctim.tv_sec == now->st_ctim.tv_sec &&
           before->st_ctim.tv_nsec == now->st_ctim.tv_nsec;
}

int program_refresh(struct program *program) {
    struct stat status;

    if (!program->sha256 || (program->copy >= 0 && stat(program->path, &status) == 0 &&
                             is_unchanged(&program->original, &status)))
        return 0;
    return pin(program);
}

int program_init(struct program *program, const struct charter *charter,
                 const struct manifest_member *spec) {
    char path[PATH_MAX];

    *program = (struct program){.sha256 = spec->sha256, .copy = -1};

    int r = locate(charter, spec, path);
    if (r < 0)
        return r;

    program->path = strdup(path);
    return program->path ? program_refresh(program) : error_no_memory();
}

void program_deinit(struct program *program) {
    fd_close(&program->copy);
    free(TAKE(program->path));
}
