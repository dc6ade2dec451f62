/* A thread draws the line, so that any call which blocks can have one. */
#include "progress.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/text.h"
#include "output.h"

#define DELAY_NS          (400 * CLUSTER_MSEC)
#define FRAME_NS          (125 * CLUSTER_MSEC)
#define FRAMES_PER_DETAIL 4

#define ERASE      "\r\033[K"
#define CARRIES_ON "clusterctl: interrupted, but clusterd carries on with it\n"

static const int ending_signals[] = {SIGINT, SIGTERM, SIGQUIT};

static struct {
    unsigned depth;
    struct progress_options options;
    char *text; /* NULL unless the thread runs */
    pthread_t thread;
    int stop;
    atomic_bool is_shown;
    atomic_bool is_busy; /* a lock on the line that a signal handler can take */
    struct sigaction previous[ARRAY_SIZE(ending_signals)];
} progress;

static void put(const char *text) {
    fd_write_all(STDERR_FILENO, text, strlen(text));
}

/* A job in the background would write over its shell's prompt. */
static bool is_in_background(void) {
    pid_t foreground = tcgetpgrp(STDERR_FILENO);

    return foreground > 0 && foreground != getpgrp();
}

/* A line that wraps could not be erased, so it leaves room for the terminal's "^C". */
static void draw(unsigned frame, uint64_t elapsed_ns, const char *detail) {
    char line[2 * PROGRESS_DETAIL_SIZE] = ERASE;
    char *shown = line + strlen(ERASE);
    char escaped[PROGRESS_DETAIL_SIZE];
    size_t columns = terminal_size(STDERR_FILENO).columns;

    snprintf(shown, sizeof(line) - strlen(ERASE), "%c %llus %s%s%s", "|/-\\"[frame % 4],
             (unsigned long long)(elapsed_ns / CLUSTER_SEC), progress.text, detail[0] ? ": " : "",
             text_escape(detail, escaped, sizeof(escaped)));
    terminal_clip(shown, columns - min_u64(columns, sizeof("^C")));
    if (atomic_exchange(&progress.is_busy, true))
        return;

    progress.is_shown = true;
    put(line);
    progress.is_busy = false;
}

static void *keep_drawing(void *unused) {
    const struct progress_options *options = &progress.options;
    char detail[PROGRESS_DETAIL_SIZE] = "";
    bool has_detail = options->detail;
    uint64_t start_ns = clock_now_ns();

    for (unsigned frame = 0;; frame++) {
        if (fd_wait(progress.stop, POLLIN, clock_deadline(frame ? FRAME_NS : DELAY_NS)) !=
            -ETIMEDOUT)
            return NULL;
        if (is_in_background())
            continue;

        if (has_detail && frame % FRAMES_PER_DETAIL == 0)
            has_detail = options->detail(options->userdata, detail);
        draw(frame, clock_now_ns() - start_ns, detail);
    }
}

/* This never runs on the thread that draws. It keeps the lock, since the process ends. */
static void on_ending_signal(int number) {
    while (atomic_exchange(&progress.is_busy, true))
        poll(NULL, 0, 1);

    if (progress.is_shown) {
        put(ERASE);
        put(progress.options.outlasts_us ? CARRIES_ON : "");
    }
    for (size_t i = 0; i < ARRAY_SIZE(ending_signals); i++)
        sigaction(ending_signals[i], &progress.previous[i], NULL);
    raise(number);
}

static void catch_signals(void) {
    struct sigaction erasing = {.sa_handler = on_ending_signal};

    sigfillset(&erasing.sa_mask);
    for (size_t i = 0; i < ARRAY_SIZE(ending_signals); i++) {
        sigaction(ending_signals[i], NULL, &progress.previous[i]);
        if (progress.previous[i].sa_handler == SIG_DFL)
            sigaction(ending_signals[i], &erasing, NULL);
    }
}

static bool start_thread(void) {
    sigset_t all, before;

    progress.stop = eventfd(0, EFD_CLOEXEC);
    if (progress.stop < 0)
        return false;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    bool started = pthread_create(&progress.thread, NULL, keep_drawing, NULL) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (!started)
        fd_close(&progress.stop);
    return started;
}

/* The command works just as well without the line, so no failure here is reported. */
void progress_begin(const struct progress_options *options, const char *format, ...) {
    va_list arguments;

    if (progress.depth++ > 0 || !terminal_is_at(STDERR_FILENO))
        return;

    progress.options = options ? *options : (struct progress_options){0};
    va_start(arguments, format);
    progress.text = output_format(format, arguments);
    va_end(arguments);

    if (start_thread())
        catch_signals();
    else
        free(TAKE(progress.text));
}

void progress_end(void) {
    if (--progress.depth > 0 || !progress.text)
        return;

    eventfd_write(progress.stop, 1);
    pthread_join(progress.thread, NULL);
    if (atomic_exchange(&progress.is_shown, false))
        put(ERASE);

    for (size_t i = 0; i < ARRAY_SIZE(ending_signals); i++)
        sigaction(ending_signals[i], &progress.previous[i], NULL);
    fd_close(&progress.stop);
    free(TAKE(progress.text));
}

void progress_forbid(void) {
    progress.depth++;
}
