#include "registry/page.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/error.h"
#include "base/fd.h"

/* "CLSTAT", then the version. */
#define PAGE_FORMAT UINT64_C(0x0001544154534c43)

#define FIRST_CHANNEL_WORD (PAGE_CLUSTER_WORD + 1)

static int map_new_file(struct page *page, size_t size) {
    CLEANUP(fd_close)
    int fd = openat(page->folder, page->name, O_RDWR | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    if (fd < 0)
        return negative_errno();

    /* With the blocks in hand, a full disk can't turn a revoke's store into SIGBUS. */
    int r = -posix_fallocate(fd, 0, (off_t)size);
    if (r < 0)
        return r;

    void *words = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (words == MAP_FAILED)
        return negative_errno();

    page->words = words;
    madvise(words, size, MADV_DONTFORK);
    page->reader = openat(page->folder, page->name, O_RDONLY | O_CLOEXEC);
    return page->reader < 0 ? negative_errno() : 0;
}

int page_create(struct page *page, int folder, const char *cluster, uint64_t generation,
                size_t n_channels) {
    size_t size = align_up((FIRST_CHANNEL_WORD + n_channels) * sizeof(uint64_t), 4 * KIB);

    *page = (struct page){
        .folder = folder,
        .reader = -1,
        .taken = calloc(size / sizeof(uint64_t), sizeof(bool)),
        .n_words = (uint32_t)(size / sizeof(uint64_t)),
    };
    if (!page->taken)
        return error_no_memory();

    snprintf(page->name, sizeof(page->name), "%s.%" PRIu64, cluster, generation);
    int r = map_new_file(page, size);
    if (r < 0) {
        page_destroy(page);
        return error_set(r, "cannot create the status page of %s in the runtime folder: %s",
                         cluster, error_describe(r));
    }

    page->words[0] = PAGE_FORMAT;
    page->taken[0] = page->taken[PAGE_CLUSTER_WORD] = true;
    page_set(page, PAGE_CLUSTER_WORD, generation, STATUS_OPEN);
    return 0;
}

void page_destroy(struct page *page) {
    if (!page->taken)
        return;

    if (page->words)
        munmap((void *)TAKE(page->words), page->n_words * sizeof(uint64_t));
    unlinkat(page->folder, page->name, 0);
    fd_close(&page->reader);
    free(TAKE(page->taken));
    page->n_words = 0;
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

void page_return_word(struct page *page, uint32_t index) {
    if (index < page->n_words)
        page->taken[index] = false;
}

void page_set(struct page *page, uint32_t index, uint64_t id, enum status_state state) {
    /* Sequentially consistent, to pair with status_gate_state() in every member. */
    if (index < page->n_words)
        atomic_store(&page->words[index], status_word(id, state));
}
