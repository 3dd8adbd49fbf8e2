/* Monotonic seconds. The coarse clock is a few milliseconds behind, and several times cheaper to read. */
#ifndef DCX_CLOCK_H
#define DCX_CLOCK_H

#include <time.h>

static inline double dcx_read_clock(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

#define dcx_now() dcx_read_clock(CLOCK_MONOTONIC)
#ifdef CLOCK_MONOTONIC_COARSE
#define dcx_coarse_now() dcx_read_clock(CLOCK_MONOTONIC_COARSE)
#else
#define dcx_coarse_now() dcx_now()
#endif

#endif
