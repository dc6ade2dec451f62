#include "fuzz/fuzz.h"

#include <endian.h>
#include <poll.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/text.h"

void fuzz_fail(const char *file, int line, const char *condition) {
    fprintf(stderr, "%s:%d: this does not hold: %s\n", file, line, condition);
    abort();
}

void demand_explained(int error) {
    const char *text = cluster_strerror(error);

    demand(error < 0);
    demand(strcmp(text, error_describe(error)) != 0);
    demand(text_is_printable(text));

    /* Or this text could pass for that of a later error. */
    error_record(0, "none");
}

struct input input_take(struct input *input, size_t size) {
    struct input front = {input->data, min_u64(size, input->size)};

    input->data += front.size;
    input->size -= front.size;
    return front;
}

uint64_t input_number(struct input *input, size_t size) {
    struct input bytes = input_take(input, size);
    uint64_t number = 0;

    memcpy(&number, bytes.data, bytes.size);
    return le64toh(number);
}

const char *fuzz_file(const void *data, size_t size) {
    static char path[32];
    static int fd = -1;

    if (fd < 0) {
        fd = memfd_create("input", MFD_CLOEXEC);
        snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
    }
    demand(pwrite(fd, data, size, 0) == (ssize_t)size && ftruncate(fd, (off_t)size) == 0);
    return path;
}

uint64_t fuzz_free_descriptors(void) {
    struct pollfd fds[64];
    uint64_t bits = 0;

    for (size_t i = 0; i < ARRAY_SIZE(fds); i++)
        fds[i] = (struct pollfd){.fd = (int)i};
    while (poll(fds, ARRAY_SIZE(fds), 0) < 0)
        demand(errno == EINTR);
    for (size_t i = 0; i < ARRAY_SIZE(fds); i++)
        bits |= (uint64_t)(fds[i].revents == POLLNVAL) << i;
    return bits;
}
