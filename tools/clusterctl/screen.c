#include "screen.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/macros.h"
#include "progress.h"
#include "terminal.h"

/* The alternate screen, with no cursor and no wrapping. */
#define TAKE_OVER "\033[?1049h\033[?25l\033[?7l"
#define GIVE_BACK "\033[m\033[?7h\033[?25h\033[?1049l"

static const int fatal_signals[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT};

static struct termios original;
static bool has_keyboard;
static volatile sig_atomic_t stale;

/* Signal handlers come here, hence no stdio. */
static bool put(const char *sequence) {
    return write(STDOUT_FILENO, sequence, strlen(sequence)) >= 0;
}

static void take_over(void) {
    struct termios keys = original;

    keys.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
    keys.c_cc[VMIN] = 1;
    keys.c_cc[VTIME] = 0;
    if (has_keyboard)
        tcsetattr(STDIN_FILENO, TCSANOW, &keys);
    put(TAKE_OVER);
}

static void give_back(void) {
    put(GIVE_BACK);
    if (has_keyboard)
        tcsetattr(STDIN_FILENO, TCSAFLUSH, &original);
}

static void handle(int number, void (*handler)(int number)) {
    sigaction(number,
              &(struct sigaction){.sa_handler = handler, .sa_flags = SA_RESTART | SA_NODEFER},
              NULL);
}

static void on_fatal(int number) {
    give_back();
    if (number == SIGINT)
        _exit(EXIT_SUCCESS);
    handle(number, SIG_DFL);
    raise(number);
}

static void on_suspend(int number) {
    int error = errno;

    give_back();
    handle(number, SIG_DFL);
    raise(number);
    handle(number, on_suspend);
    take_over();
    stale = true;
    errno = error;
}

static void on_resize(int number) {
    stale = true;
}

void screen_enter(void) {
    static char frame[64 * KIB];

    progress_forbid();
    setvbuf(stdout, frame, _IOFBF, sizeof(frame));
    has_keyboard = tcgetattr(STDIN_FILENO, &original) == 0;
    for (size_t i = 0; i < ARRAY_SIZE(fatal_signals); i++)
        handle(fatal_signals[i], on_fatal);
    handle(SIGTSTP, on_suspend);
    handle(SIGWINCH, on_resize);
    take_over();
}

void screen_leave(void) {
    fflush(stdout);
    give_back();
    for (size_t i = 0; i < ARRAY_SIZE(fatal_signals); i++)
        handle(fatal_signals[i], SIG_DFL);
    handle(SIGTSTP, SIG_DFL);
}

void screen_line(size_t row) {
    printf("\033[%zuH\033[K", row + 1);
}

void screen_end(size_t rows_used) {
    if (rows_used < terminal_size(STDOUT_FILENO).rows)
        printf("\033[%zuH\033[J", rows_used + 1);
    fflush(stdout);
}

/* A terminal that has gone reads as nothing. */
static bool asks_to_quit(void) {
    char keys[64];

    ssize_t size = read(STDIN_FILENO, keys, sizeof(keys));
    return size <= 0 || memchr(keys, 'q', (size_t)size) || memchr(keys, 'Q', (size_t)size);
}

static enum screen_event await_event(uint64_t deadline_ns, const sigset_t *mask) {
    struct pollfd keyboard = {has_keyboard ? STDIN_FILENO : -1, POLLIN};

    for (uint64_t now; !stale && (now = clock_now_ns()) < deadline_ns;) {
        struct timespec timeout = clock_timespec(deadline_ns - now);

        if (ppoll(&keyboard, 1, &timeout, mask) > 0 && asks_to_quit())
            return SCREEN_QUIT;
    }
    return stale ? SCREEN_STALE : SCREEN_DUE;
}

/* The signals that make it stale come only inside ppoll(), so none slips in just before it. */
enum screen_event screen_wait(uint64_t deadline_ns) {
    sigset_t held, before;

    sigemptyset(&held);
    sigaddset(&held, SIGWINCH);
    sigaddset(&held, SIGTSTP);
    sigprocmask(SIG_BLOCK, &held, &before);

    enum screen_event event = await_event(deadline_ns, &before);
    stale = false;
    sigprocmask(SIG_SETMASK, &before, NULL);
    return event;
}
