#include "systemd/inherited.h"

#include <stdbool.h>
#include <string.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "base/error.h"

/* The descriptor at each index is SD_LISTEN_FDS_START plus that. */
static struct {
    char **names;
    bool *taken;
    size_t count;
} inherited;

int inherited_collect(void) {
    int count = sd_listen_fds_with_names(true, &inherited.names);
    if (count < 0)
        return error_set(count,
                         "$LISTEN_FDS and $LISTEN_FDNAMES do not describe what was passed: %s; "
                         "unset them",
                         error_describe(count));
    if (count == 0)
        return 0;

    inherited.taken = calloc((size_t)count, sizeof(bool));
    if (!inherited.taken)
        return error_no_memory();

    inherited.count = (size_t)count;
    return 0;
}

int inherited_take(const char *name) {
    for (size_t i = 0; i < inherited.count; i++) {
        if (!inherited.taken[i] && strcmp(inherited.names[i], name) == 0) {
            inherited.taken[i] = true;
            return SD_LISTEN_FDS_START + (int)i;
        }
    }
    return -ENOENT;
}

size_t inherited_count(void) {
    return inherited.count;
}

const char *inherited_name(size_t index) {
    return inherited.taken[index] ? NULL : inherited.names[index];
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

        close(SD_LISTEN_FDS_START + (int)i);
        if (!is_claimed(inherited.names[i]))
            sd_notifyf(false, "FDSTOREREMOVE=1\nFDNAME=%s", inherited.names[i]);
    }
    for (size_t i = 0; i < inherited.count; i++)
        free(inherited.names[i]);
    free(TAKE(inherited.names));
    free(TAKE(inherited.taken));
    inherited.count = 0;
}
