/* Whether this build has AddressSanitizer, which takes over malloc() and much of libc. */
#pragma once

#if defined(__has_feature)
#define TEST_HAS_ASAN __has_feature(address_sanitizer)
#elif defined(__SANITIZE_ADDRESS__)
#define TEST_HAS_ASAN 1
#else
#define TEST_HAS_ASAN 0
#endif
