/* What a factorisation would take, from the pattern alone. */
#include "csr.h"

#include <stdlib.h>

int64_t skew_widest_level(const Csr *a, int64_t longest, int64_t *queue, uint8_t *seen)
{
    const int wide = (int)a->wide;
    int64_t widest = 0;
    for (int64_t root = 0; root < a->rows; root++) {
        if (seen[root]) continue;
        int64_t head = 0, tail = 1;
        queue[0] = root, seen[root] = 1;
        while (head < tail) {
            widest = tail - head > widest ? tail - head : widest;
            for (const int64_t end = tail; head < end; head++) {
                const int64_t i = queue[head];
                if (at(a->own.start, i + 1, wide) - at(a->own.start, i, wide) > longest) continue;
                FOR_ENTRIES(k, a->own, i) {
                    const int64_t j = at(a->own.column, k, wide);
                    if (!seen[j]) seen[j] = 1, queue[tail++] = j;
                }
            }
        }
    }
    return widest;
}

/* Row i of L is what lies between its entries in A and i itself in the elimination tree (Liu, 1986). */
static int64_t count_rows(int64_t rows, const int64_t *end, const int64_t *column, int64_t *parent, int64_t *mark,
                          int64_t most, int64_t *counts)
{
    int64_t sum = 0;
    for (int64_t i = 0, k = 0; i < rows && sum <= most; i++) {
        parent[i] = -1, mark[i] = i;
        for (; k < end[i]; k++)
            for (int64_t j = column[k]; mark[j] != i; j = parent[j]) {
                if (parent[j] < 0) parent[j] = i;
                mark[j] = i, counts[j]++, sum++;
            }
    }
    return sum;
}

int64_t skew_count_fill(const Csr *a, const int64_t *place, int64_t most, int64_t *counts)
{
    const int wide = (int)a->wide;
    const int64_t rows = a->rows;
    int64_t *room = calloc((size_t)(3 * rows + 1 + at(a->own.start, rows, wide)), sizeof *room);
    if (!room) return -1;
    /* The lower triangle by rows: `next` first counts them, and ends up at their ends. */
    int64_t *next = room, *parent = next + rows + 1, *mark = parent + rows, *column = mark + rows;
    for (int fills = 0; fills < 2; fills++) {
        for (int64_t i = 0; i < rows; i++)
            FOR_ENTRIES(k, a->own, i) {
                const int64_t p = place[i], q = place[at(a->own.column, k, wide)], row = p > q ? p : q;
                fills ? (column[next[row]++] = p + q - row) : next[row + 1]++;
            }
        for (int64_t i = 0; i < rows && !fills; i++) next[i + 1] += next[i];
    }
    const int64_t sum = count_rows(rows, next, column, parent, mark, most, counts);
    free(room);
    return sum;
}
