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

SPECIALISED void look_at(const Csr a, uint16_t *sizes, int store, Look *result, const int wide, const int parts)
{
    const uint64_t sampled = UINT64_MAX / (uint64_t)(a.rows / SAMPLED_ROWS + 1);
    Look look = {.alike = 1};
    for (int64_t i = 0; i < a.rows; i++) {
        double sum = 0, most = 0;
        uint64_t bits;
        prefetch(a.own.value + parts * at(a.own.start, i, wide));
        FOR_ENTRIES(k, a.own, i) {
            const double size = magnitude(a.own.value + parts * k, parts);
            sum += size, most = most > size ? most : size;
        }
        if (a.ghost.start)
            FOR_ENTRIES(k, a.ghost, i) {
                const double size = magnitude(a.ghost.value + parts * k, parts);
                sum += size, most = most > size ? most : size;
            }
        if (sum == most) look.lone_checksum += absorb(seed_of(i), &sum, 1);
        if (seed_of(i) <= sampled) {
            look.all += sum;
            FOR_ENTRIES(k, a.own, i)
                if (at(a.own.column, k, wide) == i) look.diagonal += magnitude(a.own.value + parts * k, parts);
        }
        memcpy(&bits, &sum, sizeof bits);
        if (store) sizes[i] = (uint16_t)(bits >> 48);
        look.alike &= abs((int)(bits >> 48) - sizes[i]) <= FACTOR_OF_4;
    }
    *result = look;
}

void skew_look(const Csr *a, uint16_t *sizes, int64_t store, Look *look)
{
    FOR_FORMAT(a, look_at, *a, sizes, store != 0, look);
}
