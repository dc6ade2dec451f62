#include "journal/store.h"

#include <inttypes.h>
#include <stdio.h>

#include "loop/notice.h"

bool store_is_there(void) {
    return !notice_obstacle();
}

/* Short, since all the names reach our successor in one variable, which can have only 128 KiB. */
const char *store_name(const struct fact_key *key, char name[STORE_NAME_SIZE]) {
    snprintf(name, STORE_NAME_SIZE, "%c%" PRIx64, (char)('A' + key->kind), key->id);
    return name;
}

/* Without FDPOLL=0 it would drop a pidfd at the moment that makes it worth having. */
void store_add(const struct fact_key *key, const int *fds, size_t n_fds) {
    char name[STORE_NAME_SIZE];
    char text[2 * STORE_NAME_SIZE];

    snprintf(text, sizeof(text), "FDSTORE=1\nFDPOLL=0\nFDNAME=%s", store_name(key, name));
    notice_send_descriptors(text, fds, n_fds);
}

void store_remove(const struct fact_key *key) {
    char name[STORE_NAME_SIZE];

    notice_send("FDSTOREREMOVE=1\nFDNAME=%s", store_name(key, name));
}
