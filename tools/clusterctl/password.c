/* The terminal gets its echo back however the prompt ends, a signal included. */
#include "password.h"

#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

#include "base/error.h"
#include "manifest/text.h"

static const int ending_signals[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM};
static struct termios original;

static void restore_and_end(int signal) {
    tcsetattr(STDIN_FILENO, TCSAFLUSH, &original);
    raise(signal);
}

/* A byte at a time, since what follows the line belongs to whoever reads next. */
static int read_line(const char *path, char line[KEY_PASSWORD_SIZE]) {
    for (size_t length = 0; length < KEY_PASSWORD_SIZE; length++) {
        ssize_t n = TEMP_FAILURE_RETRY(read(STDIN_FILENO, &line[length], 1));
        if (n < 0)
            return error_errno("can't read the password for %s", path);
        if (n == 0 && length == 0)
            return error_set(-ENOKEY,
                             "no password was given for %s; type it on a terminal, or pipe it to "
                             "standard input",
                             path);
        if (n == 0 || line[length] == '\n') {
            line[length] = '\0';
            line[strcspn(line, "\r")] = '\0';
            return 0;
        }
    }
    return error_set(-EINVAL, "the password for %s is longer than the limit of %d bytes", path,
                     KEY_PASSWORD_SIZE - 1);
}

static int prompt(const char *path, const char *note, char line[KEY_PASSWORD_SIZE]) {
    const struct sigaction restoring = {.sa_handler = restore_and_end, .sa_flags = SA_RESETHAND};
    struct sigaction previous[ARRAY_SIZE(ending_signals)];

    if (tcgetattr(STDIN_FILENO, &original) < 0)
        return error_errno("can't use the terminal");

    for (size_t i = 0; i < ARRAY_SIZE(ending_signals); i++)
        sigaction(ending_signals[i], &restoring, &previous[i]);

    struct termios quiet = original;
    quiet.c_lflag = (quiet.c_lflag & ~(tcflag_t)ECHO) | ECHONL;

    int r = tcsetattr(STDIN_FILENO, TCSANOW, &quiet) < 0 ? error_errno("can't hide typing") : 0;
    if (r >= 0) {
        fprintf(stderr, "Password for %s%s: ", TEXT_SHOWN(path), note);
        r = read_line(path, line);
    }

    tcsetattr(STDIN_FILENO, TCSANOW, &original);
    for (size_t i = 0; i < ARRAY_SIZE(ending_signals); i++)
        sigaction(ending_signals[i], &previous[i], NULL);
    return r;
}

int password_ask(const char *path, char password[KEY_PASSWORD_SIZE]) {
    return isatty(STDIN_FILENO) ? prompt(path, "", password) : read_line(path, password);
}

int password_choose(const char *path, char password[KEY_PASSWORD_SIZE]) {
    char again[KEY_PASSWORD_SIZE];

    password[0] = '\0';
    if (!isatty(STDIN_FILENO))
        return 0;

    int r = prompt(path, " (empty for none)", password);
    if (r < 0 || !password[0])
        return r;

    r = prompt(path, " (again)", again);
    if (r >= 0 && strcmp(password, again) != 0)
        r = error_set(-EINVAL, "the two passwords differ, so no key was written; try again");
    sodium_memzero(again, sizeof(again));
    return r;
}
