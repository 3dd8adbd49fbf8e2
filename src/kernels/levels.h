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

#include <cpuid.h>

/* The best level whose every instruction the processor has: the kernels are compiled for x86-64-v3 and x86-64-v4.
 * The arguments are the feature words of CPUID's leaves 1 (ECX), 7 (EBX) and 0x80000001 (ECX). */
static inline int dcx_level_of(unsigned basic, unsigned structured, unsigned extended) {
    const unsigned v3_basic = bit_SSE3 | bit_SSSE3 | bit_SSE4_1 | bit_SSE4_2 | bit_POPCNT | bit_CMPXCHG16B | bit_AVX |
                              bit_FMA | bit_F16C | bit_MOVBE | bit_XSAVE;
    const unsigned v3_structured = bit_AVX2 | bit_BMI | bit_BMI2;
    const unsigned v3_extended = bit_LAHF_LM | bit_LZCNT;
    const unsigned v4_structured = bit_AVX512F | bit_AVX512VL | bit_AVX512DQ | bit_AVX512BW | bit_AVX512CD;
    if ((v3_basic & ~basic) || (v3_structured & ~structured) || (v3_extended & ~extended)) return DCX_BASELINE;
    return v4_structured & ~structured ? DCX_AVX2 : DCX_AVX512;
}

static inline int dcx_ask_processor(void) {
    unsigned basic = 0, structured = 0, extended = 0, unused;
    __get_cpuid(1, &unused, &unused, &basic, &unused);
    __get_cpuid_count(7, 0, &unused, &structured, &unused, &unused);
    __get_cpuid(0x80000001, &unused, &unused, &extended, &unused);
    /* The built-in test also asks whether the operating system saves the wide registers. */
    if (!__builtin_cpu_supports("avx2")) structured &= ~bit_AVX2;
    if (!__builtin_cpu_supports("avx512f")) structured &= ~bit_AVX512F;
    return dcx_level_of(basic, structured, extended);
}

/* The best level that the processor has; the environment variable DCX_VECTOR_LEVEL can only lower it. */
static inline int dcx_vector_level(void) {
    static int known = -1; /* a virtual machine takes many microseconds over CPUID */
    int level = __atomic_load_n(&known, __ATOMIC_RELAXED);
    if (level < 0) __atomic_store_n(&known, level = dcx_ask_processor(), __ATOMIC_RELAXED);
    const char *cap = getenv("DCX_VECTOR_LEVEL");
    if (cap && strcmp(cap, "baseline") == 0) return DCX_BASELINE;
    if (cap && strcmp(cap, "avx2") == 0 && level > DCX_AVX2) return DCX_AVX2;
    return level;
}

#define DCX_PICK_LEVEL(name)                           \
    (dcx_vector_level() == DCX_AVX512 ? &name##_avx512 \
     : dcx_vector_level() == DCX_AVX2 ? &name##_avx2   \
                                      : &name##_baseline)

#else

static inline int dcx_vector_level(void) { return DCX_BASELINE; }
#define DCX_PICK_LEVEL(name) (&name##_baseline)

#endif
#endif
