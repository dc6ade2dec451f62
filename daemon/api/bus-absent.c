/* In place of the D-Bus front, in a build without libsystemd. */
#include "api/bus.h"

#include "base/error.h"
#include "loop/notice.h"

int bus_kind_parse(const char *name, enum bus_kind *ret) {
    return error_set(-EOPNOTSUPP, "--bus needs D-Bus, but " BUILT_WITHOUT_SYSTEMD);
}

int bus_new(struct api *api, enum bus_kind kind, struct bus **ret) {
    *ret = NULL;
    return 0;
}

void bus_free(struct bus *bus) {
}

void bus_review(struct bus *bus) {
}

const char *bus_obstacle(const struct bus *bus) {
    return BUILT_WITHOUT_SYSTEMD;
}
