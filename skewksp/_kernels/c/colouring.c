/* Two colours for a rank's rows of a real matrix, so that no nonzero off the diagonal joins rows of one colour.
 *
 * A row's label is 2 * root + parity. The root is the first row of its connected part, and the parity says whether
 * their colours differ. A root's state says whether it has any neighbour, and gives its colour.
 */
#include "csr.h"

enum { BLACK = 1, JOINED = 2 };

/* Until the end a label may name any earlier row of the part. This shortens the way to the root as it goes. */
static inline uint32_t find(uint32_t *label, uint32_t row)
{
    uint32_t parity = 0;
    while (label[row] / 2 != row) {
        label[row] = label[label[row] / 2] ^ (label[row] & 1);
        parity ^= label[row] & 1, row = label[row] / 2;
    }
    return 2 * row + parity;
}

SPECIALISED int join(const Csr a, uint32_t *label, uint8_t *state, const int wide, const int parts)
{
    for (int64_t i = 0; i < a.rows; i++) label[i] = (uint32_t)(2 * i);
    for (int64_t i = 0; i < a.rows; i++) {
        uint32_t mine = find(label, (uint32_t)i);
        FOR_ENTRIES(k, a.own, i) {
            const int64_t j = at(a.own.column, k, wide);
            if (j == i || a.own.value[parts * k] == 0 || label[j] == (mine ^ 1)) continue;
            const uint32_t other = find(label, (uint32_t)j), differ = ((mine ^ other) & 1) ^ 1;
            if (other == mine) return 0;
            if (other / 2 > mine / 2) label[other / 2] = (mine & ~1u) + differ;
            if (other / 2 < mine / 2) label[mine / 2] = (other & ~1u) + differ, mine = other ^ 1;
            state[mine / 2] = JOINED;
        }
    }
    for (int64_t i = 0; i < a.rows; i++) label[i] = find(label, (uint32_t)i);
    return 1;
}

int skew_join(const Csr *a, uint32_t *label, uint8_t *state)
{
    return FOR_FORMAT(a, join, *a, label, state);
}

static inline int colour_of(const uint32_t *label, const uint8_t *state, int64_t row)
{
    return (label[row] ^ state[label[row] / 2]) & BLACK;
}

int64_t skew_number(int64_t rows, uint32_t *label, const uint8_t *state, int64_t block)
{
    uint32_t count[2] = {0, 0};
    for (int64_t i = 0; i < rows; i++) {
        int colour = colour_of(label, state, i);
        if (!state[label[i] / 2])
            colour = count[0] != count[1] || i + 1 == rows ? count[0] > count[1] : !colour_of(label, state, i + 1);
        label[i] = 2 * count[colour]++ + colour;
    }
    const uint32_t half = (uint32_t)((count[count[1] > count[0]] + block - 1) / block * block);
    for (int64_t i = 0; i < rows; i++) label[i] = label[i] / 2 + (label[i] & 1) * half;
    return half;
}

SPECIALISED int64_t reorder(const Csr a, int ghost, const uint32_t *place, int64_t half, void *start, void *column,
                            double *value, const int wide, const int parts)
{
    const Block from = ghost ? a.ghost : a.own;
    int64_t row = 0, n = 0, reach = 0;
    for (int black = 0; black < 2; black++) {
        for (int64_t i = 0; i < a.rows; i++) {
            if ((place[i] >= half) != black) continue;
            const int64_t opposite = black ? row - half : row + half;
            exchange(start, row++, n, wide);
            FOR_ENTRIES(k, from, i) {
                const int64_t j = at(from.column, k, wide), to = ghost ? j : place[j];
                if (from.value[parts * k] == 0 || (j == i && !ghost)) continue;
                const int64_t distance = to > opposite ? to - opposite : opposite - to;
                reach = distance > reach ? distance : reach;
                exchange(column, n, to, wide), value[n++] = from.value[parts * k];
            }
        }
        while (row < (black + 1) * half + black) exchange(start, row++, n, wide);
    }
    return reach;
}

int64_t skew_reorder(const Csr *a, int64_t ghost, const uint32_t *place, int64_t half, void *start, void *column,
                     double *value)
{
    return FOR_FORMAT(a, reorder, *a, ghost != 0, place, half, start, column, value);
}
