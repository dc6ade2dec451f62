/*
 * The operation "output", for a caller who may see a role's output but can't open its file. It gets
 * a copy, never the file, so that it sees nothing more once its right is gone.
 */
#include "api/operations.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fd.h"
#include "control/enclosure.h"
#include "supervisor/recipe.h"

/* The answer is the offset that the bytes are from, and then those. */
struct excerpt {
    uint64_t offset;
    char bytes[2 * OUTPUT_KEPT];
};

/* The file's start is punched out as it grows, and a member may have emptied it. */
static off_t find_start(int file, uint64_t wanted, uint64_t size) {
    uint64_t start = wanted <= size ? wanted : 0;

    if (size - start > 2 * OUTPUT_KEPT)
        start = size - 2 * OUTPUT_KEPT;
    off_t data = lseek(file, (off_t)start, SEEK_DATA);
    return data >= 0 ? data : (off_t)start;
}

static ssize_t read_excerpt(int folder, const char *label, struct excerpt *excerpt) {
    struct stat status;

    CLEANUP(fd_close)
    int file = openat(folder, label, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    if (file < 0 || fstat(file, &status) < 0)
        return errno == ENOENT ? 0 : error_errno("cannot open the output of %s", label);

    off_t start = find_start(file, excerpt->offset, (uint64_t)status.st_size);
    ssize_t size = pread(file, excerpt->bytes, sizeof(excerpt->bytes), start);

    excerpt->offset = (uint64_t)start;
    return size >= 0 ? size : error_errno("cannot read the output of %s", label);
}

/* The number is the offset to go on from. */
int operation_output(struct order *order) {
    int folder = order->api->supervisor->machine->output.folder;
    char label[RECIPE_LABEL_SIZE];

    if (!order->role || folder < 0)
        return error_set(-ENODATA, "clusterd keeps no such file; ask for \"logs\" first");

    CLEANUP(freep) struct excerpt *excerpt = malloc(sizeof(*excerpt));
    if (!excerpt)
        return error_no_memory();

    excerpt->offset = order->request->number;
    ssize_t size = read_excerpt(folder, recipe_label(order->role, label), excerpt);
    if (size < 0)
        return (int)size;
    return order_answer_fd(
        order, enclosure_from_bytes(excerpt, offsetof(struct excerpt, bytes) + (size_t)size));
}
