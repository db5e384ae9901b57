/* How values have changed: a checksum that keeps up with the memory, and a slower look at each row.
 *
 * The checksum's step is that of Wang Yi's wyhash: each lane multiplies its state into the next two words. So what a
 * change does depends on all that came before, and no two changes cancel but by chance. */
#include "csr.h"

#include <math.h>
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

SPECIALISED double magnitude(const double *value, const int parts)
{
    return fabs(value[0]) + (parts == 2 ? fabs(value[1]) : 0);
}

/* The first 16 bits of a positive double grow by 16 as it doubles. */
enum { FACTOR_OF_4 = 32 };

SPECIALISED void look_at(const Csr a, uint16_t *sizes, int store, Look *result, const int wide, const int parts)
{
    Look look = {.alike = 1};
    for (int64_t i = 0; i < a.rows; i++) {
        const uint64_t seed = 0xBF58476D1CE4E5B9 * (uint64_t)(i + 1);
        uint64_t state = seed, bits;
        double sum = 0, most = 0;
        prefetch(a.own.value + parts * at(a.own.start, i, wide));
        FOR_ENTRIES(k, a.own, i) {
            const double *value = a.own.value + parts * k, size = magnitude(value, parts);
            sum += size, most = most > size ? most : size;
            if (at(a.own.column, k, wide) != i)
                state = absorb(state, value, parts);
            else {
                look.diagonal += size, look.diagonal_checksum += absorb(seed, value, 1);
                state = absorb(state, value + 1, parts - 1);
            }
        }
        if (a.ghost.start)
            FOR_ENTRIES(k, a.ghost, i) {
                const double *value = a.ghost.value + parts * k, size = magnitude(value, parts);
                sum += size, most = most > size ? most : size, state = absorb(state, value, parts);
            }
        look.all += sum, look.skew_checksum += state;
        if (sum == most) look.lone_checksum += absorb(seed, &sum, 1);
        if (!sizes) continue;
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
