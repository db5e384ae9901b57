/* From PETSc's arrays, read in place and in one pass, to the format of packed.h. Stored zeros are dropped. */
#include "csr.h"
#include "pack_slices.h"
#include "packed.h"

#include <stdlib.h>

SPECIALISED double got(const void *array, int64_t k, int single)
{
    return single ? ((const float *)array)[k] : ((const double *)array)[k];
}

/* The scales are multiplied first, so that S[i, j] and S[j, i] round alike. */
SPECIALISED double entry(const Csr *a, const Block *block, int64_t i, int64_t j, double value, double factor)
{
    return (a->scale ? value * (a->scale[i] * block->scale[j]) : value) * factor;
}

/* Splits a block into runs: rows that are each other's copies along the diagonal, but for their values.
 * `runs` gets their lengths, and then a 0. */
SPECIALISED void find_runs(const Csr *a, int64_t first, int64_t end, uint8_t runs[], const int wide, const int parts)
{
    int64_t length = -1;
    runs--;
    for (int64_t i = first; i < end; i++) {
        const int64_t before = length, begin = at(a->own.start, i, wide);
        int64_t differs = (length = at(a->own.start, i + 1, wide) - begin) != before;
        for (int64_t k = 0; k < parts * length; k += 8) prefetch(a->own.value + parts * begin + k);
        if (!differs)
            FOR_ENTRIES(k, a->own, i)
                if (at(a->own.column, k, wide) != at(a->own.column, k - length, wide) + 1) {
                    differs = 1;
                    break;
                }
        differs ? *++runs = 1 : ++*runs;
    }
    runs[1] = 0;
}

/* Moves a block's entries to the diagonals, or else to job->left. Tells whether any are left. */
SPECIALISED int fill_diagonals(const Csr *a, const Packing *job, const Packed *s, int64_t first, int64_t block,
                               const uint8_t runs[], const int part, const int wide, const int parts)
{
    const int64_t count = s->diagonal_count, size = job->single ? 4 : 8, k0 = at(a->own.start, first, wide);
    const int64_t k_end = at(a->own.start, first + block < a->rows ? first + block : a->rows, wide);
    int64_t offset[MAX_DIAGONALS + 2], constants = 0;
    uint64_t present[MAX_DIAGONALS + 1];
    int any = 0;
    offset[0] = INT64_MIN, offset[count + 1] = INT64_MAX;
    for (int64_t d = 1; d <= count; d++) {
        const PackedDiagonal *diagonal = &s->diagonals[d - 1];
        offset[d] = diagonal->offset, present[d] = 0, constants += !diagonal->values;
        if (diagonal->values && !diagonal->shared && first + diagonal->offset < a->columns) /* or else it stays zero */
            memset((char *)diagonal->values + size * first, 0, size * block);
    }
    for (int64_t i = first, rows; (rows = *runs); runs++, i += rows) {
        const int64_t length = at(a->own.start, i + 1, wide) - at(a->own.start, i, wide), stride = parts * length;
        const uint64_t bit = (uint64_t)1 << (i - first), bits = (UINT64_MAX >> (64 - rows)) << (i - first);
        int64_t d = 1;
        FOR_ENTRIES(k, a->own, i) {
            const int64_t j = at(a->own.column, k, wide);
            const double *value = a->own.value + parts * k + part;
            if (j == i && job->skew && !part) continue;
            while (offset[d] < j - i) d++;
            while (offset[d - 1] >= j - i) d--; /* PETSc tolerates rows that are not sorted */
            const PackedDiagonal *diagonal = offset[d] == j - i ? &s->diagonals[d - 1] : NULL;
            if (diagonal && diagonal->values) {
                for (int64_t r = 0; r < rows && !diagonal->shared; r++) {
                    const double scaled = entry(a, &a->own, i + r, j + r, value[r * stride], job->factor);
                    put(diagonal->values, i + r, got(diagonal->values, i + r, job->single) + scaled, job->single);
                }
                continue;
            }
            int64_t equal = 1;
            while (equal < rows && value[equal * stride] == *value) equal++;
            if (equal == rows && *value == 0) continue;
            if (equal == rows && diagonal && !a->scale && *value * job->factor == diagonal->factor &&
                !(present[d] & bits)) {
                present[d] |= bits;
                continue;
            }
            for (int64_t r = 0; r < rows; r++) {
                const double scaled = entry(a, &a->own, i + r, j + r, value[r * stride], job->factor);
                if (scaled == 0) continue;
                if (diagonal && scaled == diagonal->factor && !(present[d] & bit << r)) {
                    present[d] |= bit << r;
                    continue;
                }
                if (!any) memset(job->left, 0, (k_end - k0) * sizeof(double));
                job->left[k + r * length - k0] = scaled, any = 1;
            }
        }
    }
    for (int64_t d = 1, c = first / block * constants; d <= count; d++)
        if (!s->diagonals[d - 1].values) s->present[c++] = present[d];
    return any;
}

/* Lists a block's ghost entries and the own ones that are wanted, each row ended by END. Returns their number. */
enum { NONE, THOSE_LEFT, ALL };
SPECIALISED int64_t stage(const Csr *a, Packing *job, int64_t first, int block, int wanted, uint32_t head[],
                          const int part, const int wide, const int parts)
{
    const int64_t k0 = at(a->own.start, first, wide), first_ghost = (a->columns + block - 1) / block * block + block;
    int64_t reach = job->reach;
    uint32_t n = 0;
    for (int64_t i = first; i < first + block; i++, job->value[n] = 0, job->column[n++] = END) {
        const int64_t dropped = job->skew && !part ? i : -1;
        head[i - first] = n;
        if (i >= a->rows) continue;
        if (wanted != NONE)
            FOR_ENTRIES(k, a->own, i) {
                const int64_t j = at(a->own.column, k, wide), distance = j > i ? j - i : i - j;
                job->column[n] = (uint32_t)j, reach = distance > reach ? distance : reach;
                job->value[n] = wanted == ALL ? entry(a, &a->own, i, j, a->own.value[parts * k + part], job->factor)
                                              : job->left[k - k0];
                n += (job->value[n] != 0) & (j != dropped);
            }
        if (a->ghost.start)
            FOR_ENTRIES(k, a->ghost, i) {
                const int64_t j = at(a->ghost.column, k, wide);
                job->column[n] = (uint32_t)(first_ghost + j);
                n += (job->value[n] = entry(a, &a->ghost, i, j, a->ghost.value[parts * k + part], job->factor)) != 0;
            }
    }
    head[block] = n, job->reach = reach;
    return n - block;
}

/* Moves the listed entries of dense columns to their arrays. Returns how many others are left. */
static int64_t fill_dense_columns(Packing *job, const Packed *s, int64_t first, int block, uint32_t head[])
{
    uint32_t n = 0, present = 0;
    for (int l = 0; l < block; l++, job->value[n] = 0, job->column[n++] = END) {
        uint32_t k = head[l];
        for (head[l] = n; job->column[k] != END; k++) {
            const int d = s->dense_of[job->column[k]] - 1;
            if (d < 0) {
                job->column[n] = job->column[k], job->value[n++] = job->value[k];
                continue;
            }
            void *values = s->dense_value[d];
            put(values, first + l, got(values, first + l, job->single) + job->value[k], job->single);
            present |= 1u << d;
        }
    }
    head[block] = n, s->dense_present[first / block] = present;
    return n - block;
}

SPECIALISED int64_t entries_of(const Block *block, int64_t first, int64_t end, const int wide)
{
    return block->start ? at(block->start, end, wide) - at(block->start, first, wide) : 0;
}

SPECIALISED int pack_block(const Csr *a, Packing *job, Packed *s, int64_t first, const uint8_t runs[], Counts *end,
                           const int part, const int wide, const int parts)
{
    const int block = job->single ? 64 : 32;
    const int64_t stop = first + block < a->rows ? first + block : a->rows;
    const int wanted = !runs ? ALL : fill_diagonals(a, job, s, first, block, runs, part, wide, parts) ? THOSE_LEFT : NONE;
    const int ghosts = job->halo_blocks[first / block] = entries_of(&a->ghost, first, stop, wide) > 0;
    uint32_t head[MAX_BLOCK + 1];
    int64_t entries = wanted != NONE || ghosts ? stage(a, job, first, block, wanted, head, part, wide, parts) : 0;
    if (entries && s->dense_present) entries = fill_dense_columns(job, s, first, block, head);
    s->sliced[first / block] = entries ? (uint8_t)store(a, job, s, head, first, end) : 0;
    return !entries || s->sliced[first / block];
}

SPECIALISED int pack(const Csr a, Packing *given, Packed *s, const int wide, const int parts)
{
    Packing job = *given; /* copies, which no store can alias */
    Counts end[2] = {0};
    uint8_t lengths[MAX_BLOCK + 2], *runs = s[0].diagonal_count || s[parts - 1].diagonal_count ? lengths + 1 : NULL;
    for (int64_t first = 0, block = job.single ? 64 : 32; first < a.rows; first += block) {
        if (runs) find_runs(&a, first, first + block < a.rows ? first + block : a.rows, runs, wide, parts);
        if (!pack_block(&a, &job, s, first, runs, end, 0, wide, parts) ||
            (parts == 2 && !pack_block(&a, &job, s + 1, first, runs, end + 1, 1, wide, parts)))
            return 0;
    }
    for (int p = 0; p < parts; p++) memset(s[p].tail_column + end[p].of[TAIL], 0, LOOKAHEAD * sizeof(uint32_t));
    given->reach = job.reach;
    return 1;
}

int skew_pack(const Csr *a, Packing *job, Packed *packed)
{
    int64_t most = 0;
    for (int64_t first = 0, block = job->single ? 64 : 32; first < a->rows; first += block) {
        const int64_t end = first + block < a->rows ? first + block : a->rows;
        const int64_t entries = entries_of(&a->own, first, end, a->wide) + entries_of(&a->ghost, first, end, a->wide);
        most = entries > most ? entries : most;
    }
    most += MAX_BLOCK;
    if (!(job->left = malloc(3 * most * sizeof(double)))) return -1;
    job->value = job->left + most, job->column = (uint32_t *)(job->value + most);
    const int fits = FOR_FORMAT(a, pack, *a, job, packed);
    free(job->left);
    return fits;
}
