#include "systemd/inherited.h"

#include <fcntl.h>
#include <stdbool.h>
#include <string.h>
#include <unistd.h>

#include "base/error.h"
#include "loop/notice.h"

/* The descriptor at each index is INHERITED_FIRST plus that. */
static struct {
    char *text; /* which the names point into */
    const char **names;
    bool *taken;
    size_t count;
} inherited;

static int refuse(const char *problem) {
    return error_set(
        -EINVAL, "$LISTEN_FDS and $LISTEN_FDNAMES do not describe what was passed: %s; unset them",
        problem);
}

/* Negative unless the variable holds a number and nothing else. */
static long number_in(const char *variable) {
    const char *text = getenv(variable) ?: "";
    char *end;

    long number = strtol(text, &end, 10);
    return end != text && *end == '\0' ? number : -1;
}

/* Without names, none is of any use to us, but they must still be kept from members. */
static int collect(long count, const char *names) {
    if (count <= 0)
        return refuse("the count is not a positive number");
    for (long i = 0; i < count; i++)
        if (fcntl(INHERITED_FIRST + (int)i, F_SETFD, FD_CLOEXEC) < 0)
            return refuse("there are fewer descriptors");

    char *rest = inherited.text = names ? strdup(names) : NULL;
    inherited.names = calloc((size_t)count, sizeof(char *));
    inherited.taken = calloc((size_t)count, sizeof(bool));
    if ((names && !rest) || !inherited.names || !inherited.taken)
        return error_no_memory();

    for (long i = 0; i < count; i++)
        inherited.names[i] = names ? strsep(&rest, ":") : "unknown";
    if (rest || !inherited.names[count - 1])
        return refuse("there is not one name for each descriptor");

    inherited.count = (size_t)count;
    return 0;
}

/* Not by sd_listen_fds(), as a build without libsystemd passes its socket on in this way too. */
int inherited_collect(void) {
    bool is_for_us = number_in("LISTEN_PID") == getpid() && getenv("LISTEN_FDS");
    int r = is_for_us ? collect(number_in("LISTEN_FDS"), getenv("LISTEN_FDNAMES")) : 0;

    unsetenv("LISTEN_PID");
    unsetenv("LISTEN_FDS");
    unsetenv("LISTEN_FDNAMES");
    return r;
}

int inherited_take(const char *name) {
    for (size_t i = 0; i < inherited.count; i++) {
        if (!inherited.taken[i] && strcmp(inherited.names[i], name) == 0) {
            inherited.taken[i] = true;
            return INHERITED_FIRST + (int)i;
        }
    }
    return -ENOENT;
}

static bool is_claimed(const char *name) {
    for (size_t i = 0; i < inherited.count; i++)
        if (inherited.taken[i] && strcmp(inherited.names[i], name) == 0)
            return true;
    return false;
}

void inherited_close_rest(void) {
    for (size_t i = 0; i < inherited.count; i++) {
        if (inherited.taken[i])
            continue;

        close(INHERITED_FIRST + (int)i);
        if (!is_claimed(inherited.names[i]))
            notice_send("FDSTOREREMOVE=1\nFDNAME=%s", inherited.names[i]);
    }
    free(TAKE(inherited.text));
    free(TAKE(inherited.names));
    free(TAKE(inherited.taken));
    inherited.count = 0;
}
