#include "registry/page.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"
#include "registry/registry.h"

/* "CLSTAT", then the version. */
#define PAGE_FORMAT UINT64_C(0x0001544154534c43)

#define FIRST_CHANNEL_WORD (PAGE_CLUSTER_WORD + 1)

#define PAGE_SIZE_MAX (16 * MIB)

static size_t size_for(size_t n_channels) {
    return align_up((FIRST_CHANNEL_WORD + min_u64(n_channels, REGISTRY_CHANNELS_MAX)) *
                        sizeof(uint64_t),
                    4 * KIB);
}

/* With the blocks in hand, a full disk can't turn a revoke's store into SIGBUS. */
static int back(struct page *page, size_t size) {
    size = min_u64(size, page->size);
    if (size <= page->n_words * sizeof(uint64_t))
        return 0;

    CLEANUP(fd_close) int fd = openat(page->folder, page->name, O_RDWR | O_CLOEXEC);
    int r = fd < 0 ? negative_errno() : -posix_fallocate(fd, 0, (off_t)size);
    if (r >= 0)
        page->n_words = (uint32_t)(size / sizeof(uint64_t));
    return r;
}

static int map_file(struct page *page, size_t size, int flags) {
    page->size = size;
    page->taken = calloc(size / sizeof(uint64_t), sizeof(bool));
    if (!page->taken)
        return -ENOMEM;

    page->taken[0] = page->taken[PAGE_CLUSTER_WORD] = true;
    CLEANUP(fd_close) int fd = openat(page->folder, page->name, O_RDWR | O_CLOEXEC | flags, 0600);
    if (fd < 0 || ftruncate(fd, (off_t)size) < 0)
        return negative_errno();

    void *words = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (words == MAP_FAILED)
        return negative_errno();

    page->words = words;
    madvise(words, size, MADV_DONTFORK);
    page->reader = openat(page->folder, page->name, O_RDONLY | O_CLOEXEC);
    return page->reader < 0 ? negative_errno() : 0;
}

static void page_init(struct page *page, int folder, const char *cluster, uint64_t generation) {
    *page = (struct page){.folder = folder, .reader = -1};
    snprintf(page->name, sizeof(page->name), "%s.%" PRIu64, cluster, generation);
}

/* Leaves the file alone. */
static void page_close(struct page *page) {
    if (page->words)
        munmap((void *)TAKE(page->words), page->size);
    fd_close(&page->reader);
    free(TAKE(page->taken));
    page->size = page->n_words = 0;
}

int page_adopt(struct page *page, int folder, const char *cluster, uint64_t generation) {
    struct stat status;
    int r = 0;

    page_init(page, folder, cluster, generation);
    if (fstatat(folder, page->name, &status, 0) < 0)
        r = negative_errno();
    else if ((uint64_t)status.st_size < 4 * KIB || (uint64_t)status.st_size > PAGE_SIZE_MAX)
        r = -EBADMSG;
    else
        r = map_file(page, (size_t)status.st_size, 0);
    if (r >= 0)
        r = back(page, max_u64((uint64_t)status.st_blocks * S_BLKSIZE, 4 * KIB));
    if (r >= 0 && page->words[0] != PAGE_FORMAT)
        r = -EBADMSG;
    if (r >= 0)
        return 0;

    page_close(page);
    return error_set(r, "cannot use the status page of %s: %s", cluster, error_describe(r));
}

int page_create(struct page *page, int folder, const char *cluster, uint64_t generation,
                size_t n_channels) {
    page_init(page, folder, cluster, generation);
    int r = map_file(page, size_for(REGISTRY_CHANNELS_MAX), O_CREAT | O_TRUNC);
    if (r >= 0)
        r = back(page, size_for(n_channels));
    if (r < 0) {
        page_destroy(page);
        return error_set(r, "cannot create the status page of %s in the runtime folder: %s",
                         cluster, error_describe(r));
    }

    page->words[0] = PAGE_FORMAT;
    page_set(page, PAGE_CLUSTER_WORD, generation, STATUS_OPEN);
    return 0;
}

int page_reserve(struct page *page, size_t n_channels) {
    int r = back(page, size_for(n_channels));

    return r < 0 ? error_set(r, "cannot enlarge the status page %s in the runtime folder: %s",
                             page->name, error_describe(r))
                 : 0;
}

void page_destroy(struct page *page) {
    if (!page->taken)
        return;

    unlinkat(page->folder, page->name, 0);
    page_close(page);
}

int page_take_word(struct page *page, uint64_t id) {
    for (uint32_t tried = 0; tried < page->n_words; tried++) {
        uint32_t index = page->next;

        page->next = (index + 1) % page->n_words;
        if (!page->taken[index]) {
            page->taken[index] = true;
            page_set(page, index, id, STATUS_OPEN);
            return (int)index;
        }
    }
    return error_set(-ENOSPC, "the cluster has as many channels as it can hold, counting closed "
                              "ones that a member has not let go of; close some");
}

bool page_claim_word(struct page *page, uint32_t index) {
    if (back(page, ((size_t)index + 1) * sizeof(uint64_t)) < 0 || index >= page->n_words ||
        page->taken[index])
        return false;

    page->taken[index] = true;
    return true;
}

void page_return_word(struct page *page, uint32_t index) {
    if (index >= page->n_words)
        return;

    page->taken[index] = false;
    page_set(page, index, 0, STATUS_REVOKED);
}

void page_set(struct page *page, uint32_t index, uint64_t id, enum status_state state) {
    /* Sequentially consistent, to pair with status_gate_state() in every member. */
    if (index < page->n_words)
        atomic_store(&page->words[index], status_word(id, state));
}

enum status_state page_get(const struct page *page, uint32_t index, uint64_t id) {
    if (index >= page->n_words)
        return STATUS_REVOKED;
    return status_gate_state(
        &(struct status_gate){&page->words[index], status_word(id, STATUS_OPEN)});
}
