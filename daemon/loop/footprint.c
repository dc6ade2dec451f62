#include "loop/footprint.h"

#include <link.h>
#include <malloc.h>
#include <stdbool.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/macros.h"

/* These load the BPF program, or come with libsystemd and run nothing but their constructors. */
static const char *const spent_libraries[] = {
    "/libbpf.so", "/libcap.so",  "/libelf.so", "/libgcrypt.so", "/libgpg-error.so",
    "/liblz4.so", "/liblzma.so", "/libz.so",   "/libzstd.so",
};

static bool is_spent(const char *path) {
    for (size_t i = 0; i < ARRAY_SIZE(spent_libraries); i++)
        if (strstr(path, spent_libraries[i]))
            return true;
    return false;
}

/* What cannot be written is as it is in the file, so it comes back if it is needed after all. */
static int unmap_code(struct dl_phdr_info *library, size_t size, void *unused) {
    uintptr_t page = (uintptr_t)getpagesize();

    for (size_t i = 0; i < library->dlpi_phnum && is_spent(library->dlpi_name); i++) {
        const ElfW(Phdr) *segment = &library->dlpi_phdr[i];
        uintptr_t start = library->dlpi_addr + segment->p_vaddr;

        if (segment->p_type == PT_LOAD && !(segment->p_flags & PF_W) && start % page == 0)
            /* NOLINTNEXTLINE(performance-no-int-to-ptr): the loader gives addresses as numbers */
            madvise((void *)start, segment->p_memsz / page * page, MADV_DONTNEED);
    }
    return 0;
}

void footprint_trim(void) {
    dl_iterate_phdr(unmap_code, NULL);
    malloc_trim(0);
}
