/* Reading a Csr, whose indices and numbers may be of either size. */
#pragma once
#include "interface.h"

#include <math.h>
#include <string.h>

/* Arguments marked const in such a function are constants at each call, so it is compiled for each value. */
#define SPECIALISED static inline __attribute__((always_inline))

SPECIALISED int64_t at(const void *indices, int64_t k, const int wide)
{
    return wide ? ((const int64_t *)indices)[k] : ((const int32_t *)indices)[k];
}

SPECIALISED int64_t exchange(void *indices, int64_t k, int64_t value, const int wide)
{
    const int64_t old = at(indices, k, wide);
    wide ? (((int64_t *)indices)[k] = value) : (((int32_t *)indices)[k] = (int32_t)value);
    return old;
}

/* The squared modulus of an entry, times that of the factor. */
SPECIALISED double square(const double *value, double factor, const int parts)
{
    const double re = factor * value[0], im = parts == 2 ? factor * value[1] : 0;
    return re * re + im * im;
}

/* Within a factor of 1.5 of an entry's modulus. */
SPECIALISED double magnitude(const double *value, const int parts)
{
    return parts == 2 ? fabs(value[0]) + fabs(value[1]) : fabs(value[0]);
}

/* The entry of a block in row i and column j, or -1. It bisects, so that a dense row does not cost its length. */
SPECIALISED int64_t find_entry(const Block *block, int64_t i, int64_t j, const int wide)
{
    int64_t low = at(block->start, i, wide), high = at(block->start, i + 1, wide);
    while (high - low > 32) {
        const int64_t half = (low + high) / 2;
        at(block->column, half, wide) <= j ? (low = half) : (high = half);
    }
    while (high > low)
        if (at(block->column, --high, wide) == j) return high;
    return -1;
}

/* Row n of `count` that are evenly spread. The offset keeps them from all falling on one of several interleaved
 * fields. */
static inline int64_t sampled_row(int64_t rows, int64_t count, int64_t n)
{
    return (n * rows / count + n % 13) % rows;
}

/* Runs through the entries k of a block's row i. */
#define FOR_ENTRIES(k, block, i) \
    for (int64_t k = at((block).start, i, wide), stop = at((block).start, (i) + 1, wide); k < stop; k++)

/* Calls a SPECIALISED function, with the matrix's `wide` and `parts` as its last arguments. */
#define FOR_FORMAT(a, function, ...) \
    ((a)->wide ? (a)->parts == 2 ? function(__VA_ARGS__, 1, 2) : function(__VA_ARGS__, 1, 1) \
               : (a)->parts == 2 ? function(__VA_ARGS__, 0, 2) : function(__VA_ARGS__, 0, 1))

/* Several streams at once are more than processors prefetch well by themselves. */
static inline void prefetch(const void *stream)
{
    __builtin_prefetch((const void *)((uintptr_t)stream + 2048));
}

/* The step of the checksums: both halves of a product. */
#define GOLDEN 0x9E3779B97F4A7C15
static inline uint64_t fold(uint64_t a, uint64_t b)
{
    const __uint128_t product = (__uint128_t)a * b;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
}
