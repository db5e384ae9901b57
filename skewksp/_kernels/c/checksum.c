/* How values have changed: a checksum that keeps up with the memory, and two slower looks at each row.
 *
 * The checksum's step is that of Wang Yi's wyhash: each lane multiplies its state into the next two words. So what a
 * change does depends on all that came before, and no two changes cancel but by chance. */
#include "csr.h"

#include <stdlib.h>

enum { LANES = 8, STRIPE = 16 * LANES };

static inline void take(uint64_t state[LANES], const uint8_t *data)
{
    for (int l = 0; l < LANES; l++) {
        uint64_t word[2];
        memcpy(word, data + 16 * l, 16);
        state[l] = fold(word[0] ^ GOLDEN, word[1] ^ state[l]);
    }
}

uint64_t skew_checksum(const uint8_t *data, int64_t bytes)
{
    uint64_t state[LANES], result = (uint64_t)bytes;
    uint8_t last[STRIPE] = {0};
    for (int l = 0; l < LANES; l++) state[l] = 0xBF58476D1CE4E5B9 * (uint64_t)(l + 1);
    for (; bytes >= STRIPE; data += STRIPE, bytes -= STRIPE) {
        prefetch(data), prefetch(data + 64);
        take(state, data);
    }
    if (bytes) take(state, memcpy(last, data, (size_t)bytes));
    for (int l = 0; l < LANES; l++) result = fold(result ^ state[l], 0x94D049BB133111EB);
    return result;
}

SPECIALISED uint64_t absorb(uint64_t state, const double *value, const int count)
{
    for (int p = 0; p < count; p++) {
        uint64_t word;
        memcpy(&word, value + p, sizeof word);
        state = fold(word ^ GOLDEN, state);
    }
    return state;
}

static inline uint64_t seed_of(int64_t row)
{
    return 0xBF58476D1CE4E5B9 * (uint64_t)(row + 1);
}

SPECIALISED uint64_t but_for_shift(const Csr a, const int wide, const int parts)
{
    uint64_t sum = 0;
    for (int64_t i = 0; i < a.rows; i++) {
        uint64_t state = seed_of(i);
        prefetch(a.own.value + parts * at(a.own.start, i, wide));
        FOR_ENTRIES(k, a.own, i) {
            const double *value = a.own.value + parts * k;
            state = at(a.own.column, k, wide) != i ? absorb(state, value, parts) : absorb(state, value + 1, parts - 1);
        }
        if (a.ghost.start)
            FOR_ENTRIES(k, a.ghost, i) state = absorb(state, a.ghost.value + parts * k, parts);
        sum += state;
    }
    return sum;
}

uint64_t skew_checksum_but_for_shift(const Csr *a)
{
    return FOR_FORMAT(a, but_for_shift, *a);
}

/* The first 16 bits of a positive double grow by 16 as it doubles. The diagonal is looked for in about so many rows,
 * since reading all columns would double the time. */
enum { FACTOR_OF_4 = 32, SAMPLED_ROWS = 1024 };

typedef struct {
    double sum, most;
} RowSize;

/* It takes two entries at a time, which halves the chains of additions. */
SPECIALISED RowSize add_row(RowSize row, const Block *block, int64_t i, const int wide, const int parts)
{
    const double *x = block->value + parts * at(block->start, i, wide);
    const double *end = block->value + parts * at(block->start, i + 1, wide);
    for (; end - x >= 2 * parts; x += 2 * parts) {
        const double one = magnitude(x, parts), other = magnitude(x + parts, parts), most = one > other ? one : other;
        row.sum += one + other, row.most = row.most > most ? row.most : most;
    }
    if (x < end) {
        const double size = magnitude(x, parts);
        row.sum += size, row.most = row.most > size ? row.most : size;
    }
    return row;
}

SPECIALISED RowSize size_of_row(const Csr *a, int64_t i, const int wide, const int parts)
{
    const RowSize own = add_row((RowSize){0}, &a->own, i, wide, parts);
    const int has_ghosts = a->ghost.start && at(a->ghost.start, i, wide) != at(a->ghost.start, i + 1, wide);
    return __builtin_expect(has_ghosts, 0) ? add_row(own, &a->ghost, i, wide, parts) : own;
}

SPECIALISED void look_at(const Csr a, uint16_t *sizes, int store, Look *result, const int wide, const int parts)
{
    Look look = {.alike = 1};
    for (int64_t i = 0; i < a.rows; i++) {
        prefetch(a.own.value + parts * at(a.own.start, i, wide));
        const RowSize row = size_of_row(&a, i, wide, parts);
        const double sum = row.sum;
        uint64_t bits;
        if (__builtin_expect(sum == row.most, 0)) look.lone_checksum += absorb(seed_of(i), &sum, 1);
        memcpy(&bits, &sum, sizeof bits);
        if (store) sizes[i] = (uint16_t)(bits >> 48);
        look.alike &= abs((int)(bits >> 48) - sizes[i]) <= FACTOR_OF_4;
    }
    for (int64_t n = 0, count = a.rows < SAMPLED_ROWS ? a.rows : SAMPLED_ROWS; n < count; n++) {
        const int64_t i = count < a.rows ? sampled_row(a.rows, count, n) : n;
        look.all += size_of_row(&a, i, wide, parts).sum;
        FOR_ENTRIES(k, a.own, i)
            if (at(a.own.column, k, wide) == i) look.diagonal += magnitude(a.own.value + parts * k, parts);
    }
    *result = look;
}

void skew_look(const Csr *a, uint16_t *sizes, int64_t store, Look *look)
{
    FOR_FORMAT(a, look_at, *a, sizes, store != 0, look);
}
