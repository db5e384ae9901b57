/* From PETSc's CSR arrays, read in place, to the format of packed.h. The main diagonal and stored
 * zeros are dropped. */
#include "packed.h"

enum { MAX_PADDING = 12 }; /* zeros a slice; this bounds the memory for any pattern */

typedef struct {
    const void *start, *column; /* 32-bit or 64-bit integers */
    const double *value;
    const double *scale; /* one factor a column, or NULL */
} Block;

typedef struct {
    int64_t wide; /* whether indices have 64 bits */
    Block own, ghost;
} Csr;

static inline int64_t at(const Csr *a, const void *indices, int64_t k)
{
    return a->wide ? ((const int64_t *)indices)[k] : ((const int32_t *)indices)[k];
}

/* The scales are multiplied first, so that S[i, j] and S[j, i] round alike. */
static inline double entry(const Csr *a, const Block *block, int64_t i, int64_t j, int64_t k)
{
    return a->own.scale ? block->value[k] * (a->own.scale[i] * block->scale[j]) : block->value[k];
}

/* The number of entries that the constant diagonals have in a slice, or -1 if the slice is short or
 * a diagonal enters or leaves the block in it. */
static int64_t constant_entries(const Packed *s, int64_t first)
{
    int64_t count = 0;
    if (first + SLICE > s->rows) return -1;
    for (const Diagonal *d = s->diagonals; d < s->diagonals + s->diagonal_count; d++) {
        int64_t edge = d->offset < 0 ? -d->offset : s->rows - d->offset;
        if (first <= edge && edge < first + SLICE) return -1;
        if (!d->values && inside(s, d, first, first + SLICE)) count += SLICE;
    }
    return count;
}

static inline int near(int64_t column, int64_t first)
{
    return INT16_MIN <= column - first && column - first <= INT16_MAX;
}

/* The longest body that pads little. Returns its zeros too. */
static int64_t choose_width(const int64_t length[SLICE], int64_t *padding)
{
    int64_t width = 0;
    for (int l = 0; l < SLICE; l++) width = length[l] > width ? length[l] : width;
    for (;; width--) {
        *padding = 0;
        for (int l = 0; l < SLICE; l++) *padding += length[l] < width ? width - length[l] : 0;
        if (*padding <= MAX_PADDING) return width;
    }
}

/* First pass: fills the diagonals' arrays, which start as zeros, and each slice's kind and starts. */
void skew_survey(const Csr *source, const Packed *packed, int8_t *kind)
{
    const Csr csr = *source, *a = &csr; /* copies, which no store can alias */
    const Packed copy = *packed, *s = &copy;
    const Diagonal *end = s->diagonals + s->diagonal_count;
    s->body_start[0] = s->tail_start[0] = 0;
    for (int64_t slice = 0, first = 0; first < s->rows; slice++, first += SLICE) {
        int64_t length[SLICE] = {0}, entries = 0, constants = 0, width = 0, padding = 0;
        int strays = !s->diagonal_count, ghosts = 0;
        for (int64_t i = first; i < first + SLICE && i < s->rows; i++) {
            const Diagonal *d = s->diagonals;
            int64_t count = 0;
            for (int64_t k = at(a, a->own.start, i), stop = at(a, a->own.start, i + 1); k < stop; k++) {
                int64_t j = at(a, a->own.column, k);
                double value = entry(a, &a->own, i, j, k);
                if (j == i || value == 0) continue;
                entries++;
                count += near(j, first);
                while (d > s->diagonals && d[-1].offset >= j - i) d--; /* PETSc tolerates unsorted rows */
                while (d < end && d->offset < j - i) d++;
                if (d == end || d->offset != j - i) {
                    strays = 1;
                    continue;
                }
                if (!d->values) {
                    constants++;
                    strays |= value != d->factor;
                } else if (j > i) {
                    d->values[i] = value;
                }
                d++;
            }
            if (a->ghost.start)
                for (int64_t k = at(a, a->ghost.start, i); k < at(a, a->ghost.start, i + 1); k++)
                    if (entry(a, &a->ghost, i, at(a, a->ghost.column, k), k) != 0) entries++, ghosts = 1;
            length[i - first] = count;
        }
        strays |= constants != constant_entries(s, first);
        kind[slice] = ghosts ? SLICED_WITH_GHOSTS : strays ? SLICED : BY_DIAGONALS;
        if (kind[slice] == BY_DIAGONALS)
            entries = 0;
        else
            width = choose_width(length, &padding);
        s->body_start[slice + 1] = s->body_start[slice] + SLICE * width;
        s->tail_start[slice + 1] = s->tail_start[slice] + entries + padding - SLICE * width;
    }
}

/* Second pass: copies the entries of the sliced slices to their arrays, which start as zeros. */
void skew_fill(const Csr *source, const Packed *packed, const int8_t *kind)
{
    const Csr csr = *source, *a = &csr;
    const Packed copy = *packed, *s = &copy;
    const int64_t first_ghost = (s->rows + SLICE - 1) / SLICE * SLICE;
    for (int64_t slice = 0, first = 0; first < s->rows; slice++, first += SLICE) {
        if (kind[slice] == BY_DIAGONALS) continue;
        const int64_t body_end = s->body_start[slice + 1];
        int64_t tail = s->tail_start[slice];
        for (int64_t i = first; i < first + SLICE; i++) {
            int64_t next = s->body_start[slice] + (i - first);
            for (int ghost = 0; i < s->rows && ghost <= (kind[slice] == SLICED_WITH_GHOSTS); ghost++) {
                const Block *block = ghost ? &a->ghost : &a->own;
                for (int64_t k = at(a, block->start, i), stop = at(a, block->start, i + 1); k < stop; k++) {
                    int64_t j = at(a, block->column, k);
                    double value = entry(a, block, i, j, k);
                    if (ghost) j += first_ghost;
                    if (j == i || value == 0) continue;
                    if (next < body_end && !ghost && near(j, first)) {
                        s->body_column[next] = (int16_t)(j - first), s->body_value[next] = value;
                        next += SLICE;
                    } else {
                        s->tail_column[tail] = (uint32_t)(j * SLICE + (i - first)), s->tail_value[tail] = value;
                        tail++;
                    }
                }
            }
        }
    }
}
