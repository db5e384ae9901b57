/* A checksum that keeps up with the memory. Its inner step is that of Collet's XXH3. */
#include "csr.h"

enum { WORDS = 16 };

static inline void take(uint64_t sum[WORDS], uint64_t key[WORDS], const uint8_t *data)
{
    for (int l = 0; l < WORDS; l++) {
        uint64_t word;
        memcpy(&word, data + 8 * l, 8);
        const uint64_t keyed = word ^ (key[l] += 0x9E3779B97F4A7C15);
        sum[l] += (keyed & 0xFFFFFFFF) * (keyed >> 32) + word;
    }
}

uint64_t skew_checksum(const uint8_t *data, int64_t bytes)
{
    uint64_t sum[WORDS] = {0}, key[WORDS], result = (uint64_t)bytes;
    uint8_t last[8 * WORDS] = {0};
    for (int l = 0; l < WORDS; l++) key[l] = 0xBF58476D1CE4E5B9 * (uint64_t)(l + 1);
    for (; bytes >= 8 * WORDS; data += 8 * WORDS, bytes -= 8 * WORDS) {
        prefetch(data), prefetch(data + 64);
        take(sum, key, data);
    }
    if (bytes) take(sum, key, memcpy(last, data, (size_t)bytes));
    for (int l = 0; l < WORDS; l++) result = (result ^ result >> 29) * 0x94D049BB133111EB + sum[l];
    return result;
}
