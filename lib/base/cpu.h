/* Hints to the processor. What not every model of an architecture has is chosen at run time. */
#pragma once

#include <stdbool.h>

#if defined(__x86_64__)
extern bool cpu_has_prefetchw __attribute__((visibility("hidden")));
extern bool cpu_has_fast_strings __attribute__((visibility("hidden")));
#endif

/* For one turn of a spinning loop. Its length differs tenfold between models, so watch a clock. */
static inline void cpu_relax(void) {
#if defined(__x86_64__) || defined(__i386__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("isb");
#endif
}

/* Starts to take a cache line for writing. Compilers emit a plain prefetch for generic x86-64. */
static inline void cpu_prefetch_for_write(const void *address) {
#if defined(__x86_64__)
    if (cpu_has_prefetchw)
        __asm__("prefetchw %0" : : "m"(*(const char *)address));
#else
    __builtin_prefetch(address, 1);
#endif
}
