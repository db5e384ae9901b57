/* The fused sweep. sweep_lanes.h holds its code, which is compiled for each precision, for real and complex
 * numbers, and for each instruction set. */
#include "csr.h"
#include "packed.h"

#ifdef __x86_64__
#include <immintrin.h>
#endif

/* Denormal numbers are slow, and in vectors of norm 1 they mean nothing. Traps are off meanwhile too. */
static inline uint64_t flush_denormals(void)
{
    uint64_t mode = 0;
#ifdef __x86_64__
    _mm_setcsr((mode = _mm_getcsr(), 0x9FC0));
#elif defined __aarch64__
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    __asm__ volatile("msr fpcr, %0" : : "r"((uint64_t)1 << 24) : "memory");
#endif
    return mode;
}

static inline void restore_mode(uint64_t mode)
{
#ifdef __x86_64__
    _mm_setcsr((unsigned)mode);
#elif defined __aarch64__
    __asm__ volatile("msr fpcr, %0" : : "r"(mode) : "memory");
#endif
    (void)mode;
}

#define JOIN(name, bits, planes, set) name##_##bits##_##planes##_##set
#define EXPAND(name, bits, planes, set) JOIN(name, bits, planes, set)
#define NAME(name) EXPAND(name, BITS, PLANES, SET)

#define SET baseline
#define WIDTH 128
#define TARGET
#include "sweep_numbers.h"

#ifdef __x86_64__
#define SET avx2
#define WIDTH 256
#define TARGET __attribute__((target("avx2,fma")))
#include "sweep_numbers.h"
#endif

int skew_instruction_sets(void)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 2;
#endif
    return 1;
}
