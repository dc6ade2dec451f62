/* Hints to the processor. Each is an instruction that any model of its architecture runs. */
#pragma once

/* For one turn of a spinning loop. */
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
    __asm__("prefetchw %0" : : "m"(*(const char *)address));
#else
    __builtin_prefetch(address, 1);
#endif
}
