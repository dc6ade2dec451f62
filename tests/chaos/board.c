#include "chaos/board.h"

#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/pidfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/macros.h"
#include "support/daemon.h"

static const char *board_path;

/* The number may have passed to a stranger, so the process has to name our board. */
bool board_signal(const struct board *board, unsigned seat, int signal) {
    char path[64], words[2 * PATH_MAX];
    pid_t pid = board->seats[seat].pid;

    snprintf(path, sizeof(path), "/proc/%d/cmdline", pid);
    CLEANUP(fd_close) int pidfd = pidfd_open(pid, 0);
    CLEANUP(fd_close) int file = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t size = read(file, words, sizeof(words));

    return size > 0 && memmem(words, (size_t)size, board_path, strlen(board_path)) &&
           pidfd_send_signal(pidfd, signal, NULL, 0) == 0;
}

static void clear_up(void *board) {
    for (unsigned seat = 0; seat < SEATS; seat++)
        board_signal(board, seat, SIGKILL);
    munmap(board, sizeof(struct board));
}

struct board *board_create(void) {
    board_path = test_path("board");
    test_write_file(board_path, test_alloc(sizeof(struct board)), sizeof(struct board));

    CLEANUP(fd_close) int fd = assert_syscall(open(board_path, O_RDWR | O_CLOEXEC));
    void *board = mmap(NULL, sizeof(struct board), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    assert_ptr_not_equal(board, MAP_FAILED);
    test_defer(clear_up, board);
    return board;
}

bool board_are_talking(const struct board *board, unsigned one, unsigned other) {
    const struct seat *a = &board->seats[one], *b = &board->seats[other];

    if (board->complained)
        test_fail("%s", board->complaint);
    return a->pid != 0 && b->pid != 0 && a->hearings[other].from == b->pid &&
           b->hearings[one].from == a->pid && process_is_alive(a->pid) && process_is_alive(b->pid);
}

size_t board_count_talkers(void) {
    char path[64], children[256];
    size_t count = 0;

    for (pid_t *parent = (pid_t[]){getpid(), daemon_pid(), 0}; *parent; parent++) {
        snprintf(path, sizeof(path), "/proc/%d/task/%d/children", *parent, *parent);
        if (fd_read_text_at(-1, path, children, sizeof(children)) < 0)
            return SIZE_MAX;
        for (char *at = children; *at != '\0'; at++) {
            pid_t child = (pid_t)strtol(at, &at, 10);
            char name[32] = "";

            snprintf(path, sizeof(path), "/proc/%d/comm", child);
            fd_read_text_at(-1, path, name, sizeof(name));
            count += same_text(name, "talker\n") && waitpid(child, NULL, WNOHANG) != child;
        }
    }
    return count;
}
