/* For code that is compiled for each precision, kind of number and instruction set. */
#pragma once
#include <stdint.h>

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

#define Lanes NAME(Lanes)
#define LANES (WIDTH / BITS)
#define INLINE TARGET SPECIALISED
