/* Vector levels. A kernel source is compiled once per level, and the level is chosen at run time.
 *
 *   in its header:  DCX_DECLARE_LEVELS(struct my_kernels, my_kernels)
 *   in its source:  const struct my_kernels DCX_AT_LEVEL(my_kernels) = {...};
 *   in its caller:  const struct my_kernels *kernels = DCX_PICK_LEVEL(my_kernels);
 */
#ifndef DCX_LEVELS_H
#define DCX_LEVELS_H

#include <stdlib.h>
#include <string.h>

enum { DCX_BASELINE, DCX_AVX2, DCX_AVX512 };

#if defined(__AVX512F__)
#define DCX_VECTOR_BYTES 64
#elif defined(__AVX2__)
#define DCX_VECTOR_BYTES 32
#else
#define DCX_VECTOR_BYTES 16
#endif

#define DCX_PASTE_(name, level) name##_##level
#define DCX_PASTE(name, level) DCX_PASTE_(name, level)
#define DCX_AT_LEVEL(name) DCX_PASTE(name, DCX_LEVEL)
#define DCX_DECLARE_LEVELS(type, name) extern const type name##_baseline, name##_avx2, name##_avx512;

#ifdef DCX_X86_LEVELS

/* The best level that the processor has; the environment variable DCX_VECTOR_LEVEL can only lower it. */
static inline int dcx_vector_level(void) {
    int level = DCX_BASELINE;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && __builtin_cpu_supports("bmi2")) {
        level = DCX_AVX2;
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
            __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw"))
            level = DCX_AVX512;
    }
    const char *cap = getenv("DCX_VECTOR_LEVEL");
    if (cap && strcmp(cap, "baseline") == 0) return DCX_BASELINE;
    if (cap && strcmp(cap, "avx2") == 0 && level > DCX_AVX2) return DCX_AVX2;
    return level;
}

#define DCX_PICK_LEVEL(name) \
    (dcx_vector_level() == DCX_AVX512 ? &name##_avx512 : dcx_vector_level() == DCX_AVX2 ? &name##_avx2 : &name##_baseline)

#else

static inline int dcx_vector_level(void) { return DCX_BASELINE; }
#define DCX_PICK_LEVEL(name) (&name##_baseline)

#endif
#endif
