#include "registry/recall.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/socket.h"
#include "registry/notes.h"

#define PATH_SIZE (PATH_MAX + sizeof("/" RUNTIME_PAGES "/") + RECALL_NAME_SIZE)

/* The time of a file that nobody has touched. */
#define UNTOUCHED 1

static int folder_of(const struct member *member) {
    return member->cluster->registry->runtime->pages;
}

const char *recall_name(uint64_t member, char name[RECALL_NAME_SIZE]) {
    snprintf(name, RECALL_NAME_SIZE, "@%" PRIu64, member);
    return name;
}

static const char *path_of(const struct member *member, char path[PATH_SIZE]) {
    char name[RECALL_NAME_SIZE];

    snprintf(path, PATH_SIZE, "%s/" RUNTIME_PAGES "/%s", member->cluster->registry->runtime->path,
             recall_name(member->id, name));
    return path;
}

int recall_create(struct member *member, struct recall *recall) {
    const struct timespec times[] = {{UNTOUCHED}, {UNTOUCHED}};
    char path[PATH_SIZE];

    /* Touching it takes the right to write. The folder is what keeps others out. */
    *recall = (struct recall){socket_listen(path_of(member, path), SOCK_SEQPACKET, 0666), -1};
    if (recall->listener < 0)
        return recall->listener;

    member->has_recall = true;
    member_note(member);

    /* The member may speak before the daemon that calls has asked for credentials. */
    recall->file = open(path, O_PATH | O_CLOEXEC);
    if (recall->file < 0 || utimensat(AT_FDCWD, path, times, 0) < 0 ||
        setsockopt(recall->listener, SOL_SOCKET, SO_PASSCRED, &(int){1}, sizeof(int)) < 0) {
        int r = error_errno("cannot set up %s", path);

        recall_remove(member);
        return r;
    }
    return 0;
}

void recall_deinit(struct recall *recall) {
    fd_close(&recall->listener);
    fd_close(&recall->file);
}

int recall_connect(const struct member *member) {
    char path[PATH_SIZE];

    int socket =
        member->has_recall ? socket_connect(path_of(member, path), SOCK_SEQPACKET, 0) : -ENOENT;
    if (socket >= 0 || socket == -EMFILE || socket == -ENFILE || socket == -ENOMEM ||
        socket == -ENOBUFS)
        return socket;
    return -ECONNREFUSED;
}

bool recall_says_left(const struct member *member) {
    char name[RECALL_NAME_SIZE];
    struct stat status;

    return member->has_recall &&
           fstatat(folder_of(member), recall_name(member->id, name), &status, 0) == 0 &&
           status.st_mtime != UNTOUCHED;
}

void recall_remove(struct member *member) {
    char name[RECALL_NAME_SIZE];

    if (member->has_recall)
        unlinkat(folder_of(member), recall_name(member->id, name), 0);
    member->has_recall = false;
}
