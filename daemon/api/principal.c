#include "api/principal.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/process.h"
#include "registry/digest.h"

#define PROC_PATH_SIZE 32

static const char *proc_path(pid_t pid, const char *name, char path[PROC_PATH_SIZE]) {
    snprintf(path, PROC_PATH_SIZE, "/proc/%d/%s", (int)pid, name);
    return path;
}

/* The path in the hierarchy that systemd manages: its named one if there is one, else cgroup v2. */
static const char *find_systemd_path(const char *cgroups) {
    const char *unified = NULL;

    for (const char *line = cgroups; *line != '\0';) {
        const char *controllers = line + strspn(line, "0123456789");

        if (strncmp(controllers, ":name=systemd:", strlen(":name=systemd:")) == 0)
            return controllers + strlen(":name=systemd:");
        if (strncmp(line, "0::", strlen("0::")) == 0)
            unified = line + strlen("0::");
        line += strcspn(line, "\n");
        line += *line == '\n';
    }
    return unified;
}

/* Steps past the slices, copies the name after them, and returns what is left; else NULL. */
static const char *next_unit(const char *path, char name[NAME_MAX + 1]) {
    while (path && *path == '/') {
        size_t length = strcspn(++path, "/\n");

        snprintf(name, NAME_MAX + 1, "%.*s", (int)length, path);
        path += length;

        const char *type = strrchr(name, '.');
        if (!type || strcmp(type, ".slice") != 0)
            return path;
    }
    return NULL;
}

bool principal_unit_matches(const char *cgroups, const char *unit, uid_t trusted_uid) {
    char manager[sizeof("user@.service") + 10];
    char name[NAME_MAX + 1];

    const char *rest = next_unit(find_systemd_path(cgroups), name);
    if (!rest || strcmp(name, unit) == 0)
        return rest;

    snprintf(manager, sizeof(manager), "user@%u.service", trusted_uid);
    return strcmp(name, manager) == 0 && next_unit(rest, name) && strcmp(name, unit) == 0;
}

static bool runs_in_unit(const struct caller *caller, const char *unit) {
    char path[PROC_PATH_SIZE];
    char cgroups[16 * KIB];

    return fd_read_text_at(AT_FDCWD, proc_path(caller->identity.pid, "cgroup", path), cgroups,
                           sizeof(cgroups)) >= 0 &&
           !process_has_exited(caller->pidfd) && principal_unit_matches(cgroups, unit, geteuid());
}

static bool holds_key(const struct public_key *key, const struct control_join *join,
                      const uint8_t nonce[CONTROL_NONCE_SIZE]) {
    uint8_t statement[CONTROL_STATEMENT_MAX];
    size_t size = control_join_statement(join, nonce, statement);

    return crypto_sign_verify_detached(join->signature, statement, size, key->bytes) == 0;
}

int principal_check(const struct role *role, const struct caller *caller,
                    const struct control_join *join, const uint8_t nonce[CONTROL_NONCE_SIZE]) {
    const struct manifest_principal *principal = &role->spec->principal;
    const struct identity *identity = &caller->identity;

    if (role->spec->exec)
        return error_set(-EACCES, "that role has `exec`, so only clusterd starts its members");
    if (process_has_exited(caller->pidfd))
        return error_set(-EACCES, "the process that connected has exited");
    if (principal->uid != MANIFEST_NO_ID && principal->uid != identity->uid)
        return error_set(-EACCES, "its principal is uid %u, not uid %u", principal->uid,
                         identity->uid);
    if (principal->user && role->principal_uid != identity->uid)
        return error_set(-EACCES, "its principal is the user %s, not uid %u", principal->user,
                         identity->uid);
    if (principal->gid != MANIFEST_NO_ID && principal->gid != identity->gid)
        return error_set(-EACCES, "its principal is gid %u, not gid %u", principal->gid,
                         identity->gid);
    if (principal->unit && !runs_in_unit(caller, principal->unit))
        return error_set(-EACCES, "its principal is the unit %s, which this process is not in",
                         principal->unit);
    if (principal->key && !holds_key(principal->key, join, nonce))
        return error_set(-EACCES, "its principal is a key, which this process did not prove that "
                                  "it has (see --key)");
    return 0;
}

void program_check_run(struct job *job) {
    struct program_check *check = container_of(job, struct program_check, job);
    char path[PROC_PATH_SIZE];

    /* The kernel lets nobody write to a program while it runs. */
    CLEANUP(fd_close) int fd = open(proc_path(check->pid, "exe", path), O_RDONLY | O_CLOEXEC);
    if (fd < 0 || fstat(fd, &check->program) < 0)
        check->result = negative_errno();
    else
        check->result = digest_matches(fd, check->sha256, &check->cancelled);
}

bool program_check_still_holds(const struct program_check *check, int pidfd) {
    char path[PROC_PATH_SIZE];
    struct statx program;

    /* Cached attributes will do, and a filesystem that a user serves cannot stall us over those. */
    if (statx(AT_FDCWD, proc_path(check->pid, "exe", path), AT_STATX_DONT_SYNC, STATX_INO,
              &program) < 0)
        return false;
    return makedev(program.stx_dev_major, program.stx_dev_minor) == check->program.st_dev &&
           program.stx_ino == check->program.st_ino && !process_has_exited(pidfd);
}
