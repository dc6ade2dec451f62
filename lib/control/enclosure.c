#include "control/enclosure.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"

#define ENCLOSURE_SEALS (F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_WRITE)

int enclosure_new(const char *name) {
    int enclosure = memfd_create(name, MFD_CLOEXEC | MFD_ALLOW_SEALING);

    return enclosure >= 0 ? enclosure : error_errno("cannot create a memfd");
}

int enclosure_seal(int enclosure) {
    if (fcntl(enclosure, F_ADD_SEALS, ENCLOSURE_SEALS) < 0)
        return error_errno("cannot seal a memfd");
    return 0;
}

int enclosure_from_bytes(const void *data, size_t size) {
    CLEANUP(fd_close) int enclosure = enclosure_new("cluster-enclosure");
    if (enclosure < 0)
        return enclosure;

    int r = fd_write_all(enclosure, data, size);
    if (r >= 0)
        r = enclosure_seal(enclosure);
    return r < 0 ? r : fd_take(&enclosure);
}

int enclosure_read(int enclosure, size_t limit, char **ret, size_t *ret_size) {
    struct stat status;

    int seals = fcntl(enclosure, F_GET_SEALS);
    if (seals < 0 || (seals & ENCLOSURE_SEALS) != ENCLOSURE_SEALS || fstat(enclosure, &status) < 0)
        return error_set(-EBADMSG, "an enclosure on the control connection is not a sealed memfd");
    if ((uint64_t)status.st_size > limit)
        return error_set(-EFBIG, "an enclosure of %jd bytes is above the limit of %zu",
                         (intmax_t)status.st_size, limit);

    size_t size = (size_t)status.st_size;
    CLEANUP(freep) char *data = malloc(size + 1);
    if (!data)
        return error_no_memory();
    if (pread(enclosure, data, size, 0) != (ssize_t)size)
        return error_set(-EBADMSG, "an enclosure on the control connection is unreadable");

    data[size] = '\0';
    *ret = TAKE(data);
    *ret_size = size;
    return 0;
}
