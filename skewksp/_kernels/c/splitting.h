/* The format of a Splitting, which holds A = I + L + U and the pivots E of M = (E + L) E^-1 (E + U).
 *
 * The rows of all ranks are in one order: by stage, then by rank, and then as splitting_order.c says. No entry joins
 * two ranks' rows of the same stage, so the ranks work on a stage at once. L has the entries whose column comes before
 * their row.
 *
 * A rank stores its rows in another order, which gives the same L and U: by stage, by level in the graph of
 * dependencies, and by length. A row's position there is its place. The ghosts' places follow the last row's.
 * Vectors are indexed by place, with the two parts of a complex number side by side.
 *
 * A slice is as many consecutive places as a vector register holds. In each triangle it has as many terms as its
 * longest row has entries, and a term has a slot for each row:
 *
 *     slot    lower[s] + 0  1  2  3 | 4  5  6  7 | 8  9  10 11
 *     row                a  b  c  d | a  b  c  d | .  .  c  d       . has the value 0, and its own row as column
 *
 * A row's own entries come in the order of the CSR matrix, and then those in ghost columns. All slots of L come before
 * those of U. One slot of zero follows, and then the partners of L's entries in ghost columns.
 *
 * Levels are not padded, since in one dimension each has one row. So a slice may hold several, if possible by rows that
 * do not need each other, and only one that is more than half full may be left unfinished. Its `rounds` is the length
 * of its longest chain of rows. It is computed so many times, each of which settles one more link, or else row by row.
 *
 * Unless a slice is `shuffled`, each of its rows of the CSR matrix has the entries of L, then the diagonal's, and then
 * those of U.
 *
 * A long row would fill its slice with zeros. So it has one to itself, whose `rounds` is LONG_ROW. The row is at the
 * first place, and its entries fill the slots one after the other. Their sums are formed in double precision.
 */
#pragma once
#include "csr.h"
#include "variants.h"

#define NO_ROW UINT32_MAX
enum { LONG_ROW = 0, MOST_HEIGHT = 8 };

static inline uint32_t larger(uint32_t a, uint32_t b)
{
    return a > b ? a : b;
}

/* From one slot of a row in this slice to its next. */
static inline uint32_t stride_of(const Splitting *s, int64_t slice)
{
    return s->rounds[slice] == LONG_ROW ? 1 : (uint32_t)s->height;
}

/* A row's level is above that of each later row that it shares an entry with. The lengths are in L and in U. */
typedef struct {
    uint32_t level, length[2];
} Ranked;

/* Orders the rows within each stage: by their weights if the matrix has scales, and else by index. Returns how many
 * levels there are, or -1 if there is no memory. */
__attribute__((visibility("hidden"))) int64_t rank_rows(const Csr *a, const int32_t *stage, int64_t stages,
                                                        Ranked *ranked);

/* A pass by places jumps about in the CSR matrix, which no processor foresees. So it asks for a row so many places
 * ahead, and for the row's start twice as far ahead. */
enum { ROWS_AHEAD = 16 };

/* The row at place p, or NO_ROW. */
static inline int64_t row_at(const Splitting *s, int64_t p)
{
    return p < s->places ? s->row[p] : NO_ROW;
}

static inline void prefetch_range(const void *array, int64_t first, int64_t end, int64_t size)
{
    const uintptr_t stop = (uintptr_t)array + end * size;
    for (uintptr_t byte = (uintptr_t)array + first * size; byte < stop; byte += 64)
        __builtin_prefetch((const void *)byte);
    __builtin_prefetch((const void *)stop);
}

/* Asks for the columns of a row that comes after place p, and for its values if they have so many `parts`. */
SPECIALISED void prefetch_row(const Splitting *s, const Block *own, int64_t p, const int parts, const int wide)
{
    const int64_t near = row_at(s, p + ROWS_AHEAD), far = row_at(s, p + 2 * ROWS_AHEAD);
    if (far != NO_ROW) __builtin_prefetch((const char *)own->start + (4 << wide) * far);
    if (near == NO_ROW) return;
    const int64_t first = at(own->start, near, wide), end = at(own->start, near + 1, wide);
    prefetch_range(own->column, first, end, 4 << wide);
    if (parts) prefetch_range(own->value, first, end, 8 * parts);
}
