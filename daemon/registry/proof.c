#include "registry/proof.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/fd.h"

static bool is_empty(int segment) {
    return lseek(segment, 0, SEEK_DATA) < 0 && errno == ENXIO;
}

static enum proof_result prove(int segment, const struct stat *status) {
    /* An earlier daemon may have got this far. */
    int seals = fcntl(segment, F_GET_SEALS);
    if (seals >= 0 && (seals & F_SEAL_WRITE) && is_empty(segment))
        return PROOF_HOLDS;

    /* The seal would forbid the punch, so the punch comes first and is checked last. */
    if (fallocate(segment, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, status->st_size) < 0)
        return errno == EPERM ? PROOF_SPOILT : PROOF_REFUSED;
    if (fcntl(segment, F_ADD_SEALS, F_SEAL_WRITE | F_SEAL_SEAL) < 0)
        return errno == EBUSY ? PROOF_REFUSED : PROOF_SPOILT;
    return is_empty(segment) ? PROOF_HOLDS : PROOF_SPOILT;
}

/* A process that is exiting has no mappings to show, which must not count as hiding them. */
static enum proof_mapping judge_unreadable(pid_t pid) {
    char path[32];
    char text[4 * KIB];

    snprintf(path, sizeof(path), "/proc/%d/status", (int)pid);
    bool exiting = fd_read_text_at(AT_FDCWD, path, text, sizeof(text)) >= 0 &&
                   strstr(text, "\nThreads:\t1\n") && !strstr(text, "\nVmSize:");
    return exiting ? PROOF_UNMAPPED : PROOF_HIDDEN;
}

/* A mapping that is read-only now counts too, since mprotect() could make it writable. */
static enum proof_mapping find_mapping(pid_t pid, const struct stat *status) {
    enum proof_mapping found = PROOF_UNMAPPED;
    CLEANUP(freep) char *line = NULL;
    size_t capacity = 0;
    char path[32];
    char file[64];

    if (pid <= 0)
        return pid == 0 ? PROOF_UNMAPPED : PROOF_HIDDEN;

    snprintf(path, sizeof(path), "/proc/%d/maps", (int)pid);
    snprintf(file, sizeof(file), " %02x:%02x %ju ", major(status->st_dev), minor(status->st_dev),
             (uintmax_t)status->st_ino);

    FILE *maps = fopen(path, "re");
    if (!maps)
        return judge_unreadable(pid);

    /* A process whose first thread has exited shows an empty list, whatever the others map. */
    if (getline(&line, &capacity, maps) < 0)
        found = judge_unreadable(pid);
    else
        do {
            if (strstr(line, file))
                found = PROOF_MAPPED;
        } while (found == PROOF_UNMAPPED && getline(&line, &capacity, maps) >= 0);
    fclose(maps);
    return found;
}

void proof_run(struct job *job) {
    struct proof *proof = container_of(job, struct proof, job);
    struct stat status;

    if (fstat(proof->segment, &status) < 0) {
        proof->result = proof->may_be_lost ? PROOF_HOLDS : PROOF_SPOILT;
        return;
    }

    proof->result = prove(proof->segment, &status);
    for (int i = 0; proof->result != PROOF_HOLDS && i < PROOF_SUSPECTS; i++)
        proof->mappings[i] = find_mapping(proof->suspects[i], &status);
}
