/* A member chooses what it maps, so the path and the file behind it are hostile input. */
#include "supervisor/site.h"

#include <fcntl.h>
#include <link.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/fd.h"

#define SEGMENTS_MAX 64

static void join_names(const struct fault_note *note, char path[PATH_MAX]) {
    size_t end = min_u64(note->names_size, sizeof(note->names));
    size_t used = 0;

    while (end > 0) {
        const char *before = memrchr(note->names, '\0', end - 1);
        size_t start = before ? (size_t)(before - note->names) + 1 : 0;

        path[used] = '/';
        memcpy(path + used + 1, note->names + start, end - start - 1);
        used += end - start;
        end = start;
    }
    path[used] = '\0';
}

static bool is_the_file(int fd, const struct fault_note *note) {
    struct stat status;

    return fstat(fd, &status) == 0 && S_ISREG(status.st_mode) && status.st_ino == note->inode;
}

/* Looks before it opens, since opening a device can do harm. */
static int open_object(const char *path, const struct fault_note *note) {
    char again[32];

    CLEANUP(fd_close) int found = open(path, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    if (found < 0 || !is_the_file(found, note))
        return -1;

    snprintf(again, sizeof(again), "/proc/self/fd/%d", found);
    return open(again, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
}

/* Debug information counts from where the linker put the code, which is not its place on disk. */
static bool translate(int fd, uint64_t file_offset, uint64_t *ret) {
    ElfW(Phdr) segments[SEGMENTS_MAX];
    ElfW(Ehdr) header;

    if (pread(fd, &header, sizeof(header), 0) != sizeof(header) ||
        memcmp(header.e_ident, ELFMAG, SELFMAG) != 0 || header.e_phentsize != sizeof(*segments))
        return false;

    ssize_t size = pread(fd, segments, sizeof(segments), (off_t)header.e_phoff);
    for (ssize_t i = 0; i < size / (ssize_t)sizeof(*segments) && i < header.e_phnum; i++) {
        uint64_t within = file_offset - segments[i].p_offset;

        if (segments[i].p_type == PT_LOAD && within < segments[i].p_filesz) {
            *ret = segments[i].p_vaddr + within;
            return *ret <= INT64_MAX;
        }
    }
    return false;
}

void site_resolve(const struct fault_note *note, const struct process *process,
                  struct crash *crash) {
    const struct program *program = &process->recipe->program;

    if (note->inode == 0)
        return;

    join_names(note, crash->object);

    /* A pinned program runs from our copy, but its file is what there is to debug. */
    if (strncmp(crash->object, "/memfd:", strlen("/memfd:")) == 0 &&
        note->inode == process->program_inode && program->path) {
        snprintf(crash->object, sizeof(crash->object), "%s", program->path);
        crash->has_offset = translate(program->copy, note->file_offset, &crash->offset);
        return;
    }

    CLEANUP(fd_close) int fd = open_object(crash->object, note);
    crash->has_offset = fd >= 0 && translate(fd, note->file_offset, &crash->offset);
}
