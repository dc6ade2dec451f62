#include "base/cpu.h"

#if defined(__x86_64__)

#include <sys/platform/x86.h>

bool cpu_has_prefetchw;
bool cpu_has_fast_strings;

/* glibc has asked the processor already, which in a virtual machine takes microseconds. */
__attribute__((constructor)) static void look_up_features(void) {
    cpu_has_prefetchw = CPU_FEATURE_ACTIVE(PREFETCHW);
    cpu_has_fast_strings = CPU_FEATURE_ACTIVE(ERMS);
}

#endif
