#include "base/copy.h"

#if defined(__x86_64__)

#include <cpuid.h>
#include <stdatomic.h>
#include <stdbool.h>

#define CPUID_7_EBX_ERMS (1U << 9)

static bool has_fast_strings(void) {
    static _Atomic enum {
        UNASKED,
        SLOW,
        FAST
    } known;
    unsigned eax, ebx, ecx, edx;

    /* Threads that race here all store the same. In a virtual machine, asking takes microseconds.
     */
    if (known == UNASKED)
        known = __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) && (ebx & CPUID_7_EBX_ERMS) ? FAST
                                                                                            : SLOW;
    return known == FAST;
}

/*
 * `rep movsb` takes whole cache lines without first fetching them from the reader's cache. glibc
 * prefers vector stores, which do fetch them, on some processors and at some sizes.
 */
void copy_bulk(void *to, const void *from, size_t size) {
    if (has_fast_strings())
        __asm__ volatile("rep movsb" : "+D"(to), "+S"(from), "+c"(size) : : "memory");
    else
        memcpy(to, from, size);
}

#else

void copy_bulk(void *to, const void *from, size_t size) {
    memcpy(to, from, size);
}

#endif
