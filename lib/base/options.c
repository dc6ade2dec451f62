#include "base/options.h"

#include <string.h>

#include "base/error.h"

#define OPTIONS_SIZE_MAX 4096

int options_copy(void *ours, size_t our_size, const void *theirs) {
    size_t size;

    memset(ours, 0, our_size);
    if (!theirs)
        return 0;

    memcpy(&size, theirs, sizeof(size));
    if (size < sizeof(size) || size > OPTIONS_SIZE_MAX)
        return error_set(-EINVAL, "the struct's `size` is %zu; set it to its sizeof", size);

    for (size_t i = our_size; i < size; i++) {
        if (((const uint8_t *)theirs)[i] != 0)
            return error_set(-EOPNOTSUPP, "an option is set that libcluster " PROJECT_VERSION
                                          " does not have; upgrade the library");
    }

    memcpy(ours, theirs, min_u64(size, our_size));
    return 0;
}
