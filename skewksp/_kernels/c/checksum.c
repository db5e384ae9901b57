/* A checksum that keeps up with the memory. Its step is that of Wang Yi's wyhash: each lane multiplies its state
 * into the next two words. So what a change does depends on all that came before, and no two changes cancel but
 * by chance. */
#include "csr.h"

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
