/* From PETSc's arrays, read in place and in one pass, to the format of packed.h. Stored zeros are dropped. */
#include "packed.h"

enum { MAX_SLICE = 16, MAX_PADDING = 12 }; /* zeros a slice; this bounds the memory for any pattern */
#define END UINT32_MAX

typedef struct {
    int64_t single;  /* whether values are floats */
    int64_t skew;    /* whether to drop the main diagonal's real part */
    int64_t windows; /* whether the sweep has them */
    double factor;   /* for all entries */
    /* Room for the entries of any block: what the diagonals have not taken, and one slice of that. */
    double *left, *value;
    uint32_t *column;
    int64_t reach; /* result: how far from its row an own column can be */
} Packing;

SPECIALISED void put(void *array, int64_t k, double value, int single)
{
    single ? (((float *)array)[k] = (float)value) : (((double *)array)[k] = value);
}

SPECIALISED double got(const void *array, int64_t k, int single)
{
    return single ? ((const float *)array)[k] : ((const double *)array)[k];
}

/* The scales are multiplied first, so that S[i, j] and S[j, i] round alike. */
SPECIALISED double entry(const Csr *a, const Block *block, int64_t i, int64_t j, double value, double factor)
{
    return (a->scale ? value * (a->scale[i] * block->scale[j]) : value) * factor;
}

/* Moves a block's entries to the diagonals, or else to job->left. Tells whether any are left. */
SPECIALISED int fill_diagonals(const Csr *a, Packing *job, const Packed *s, int64_t first, int64_t block,
                               const int part, const int wide, const int parts)
{
    const int64_t end = first + block < a->rows ? first + block : a->rows, count = s->diagonal_count;
    const int64_t size = job->single ? 4 : 8;
    const int64_t k0 = at(a->own.start, first, wide);
    int64_t offset[MAX_DIAGONALS + 2] = {INT64_MIN}, constants = 0, reach = job->reach;
    uint64_t present[MAX_DIAGONALS + 1];
    int any = 0;
    for (int64_t d = 1; d <= count; d++) {
        const Diagonal *diagonal = &s->diagonals[d - 1];
        offset[d] = diagonal->offset, present[d] = 0, constants += !diagonal->values;
        if (diagonal->values && !diagonal->shared) memset((char *)diagonal->values + size * first, 0, size * block);
    }
    offset[count + 1] = INT64_MAX;
    for (int64_t i = first; i < end; i++) {
        const uint64_t bit = (uint64_t)1 << (i - first);
        int64_t d = 1;
        if (!part) prefetch(a->own.value + parts * at(a->own.start, i, wide));
        FOR_ENTRIES(k, a->own, i) {
            const int64_t j = at(a->own.column, k, wide), distance = j > i ? j - i : i - j;
            double value = a->own.value[parts * k + part];
            if (!part) reach = distance > reach ? distance : reach;
            if (value == 0 || (j == i && job->skew && !part)) {
                job->left[k - k0] = 0;
                continue;
            }
            value = entry(a, &a->own, i, j, value, job->factor);
            while (offset[d] < j - i) d++;
            while (offset[d - 1] >= j - i) d--; /* PETSc tolerates rows that are not sorted */
            if (offset[d] == j - i) {
                const Diagonal *diagonal = &s->diagonals[d - 1];
                if (diagonal->values) {
                    if (!diagonal->shared) put(diagonal->values, i, got(diagonal->values, i, job->single) + value, job->single);
                    value = 0;
                } else if (value == diagonal->factor && !(present[d] & bit)) {
                    present[d] |= bit, value = 0;
                }
                d++;
            }
            job->left[k - k0] = value, any |= value != 0;
        }
    }
    for (int64_t d = 1, c = first / block * constants; d <= count; d++)
        if (!s->diagonals[d - 1].values) s->present[c++] = present[d];
    job->reach = reach;
    return any || (a->ghost.start && at(a->ghost.start, first, wide) < at(a->ghost.start, end, wide));
}

/* Lists what is left of a slice, each row ended by END. Returns the number of entries. */
SPECIALISED int64_t stage(const Csr *a, const Packing *job, int64_t first, int64_t k0, int slice, uint32_t head[],
                          const int part, const int wide, const int parts)
{
    const int64_t block = 4 * slice, first_ghost = (a->columns + block - 1) / block * block + block;
    uint32_t n = 0;
    for (int64_t i = first; i < first + slice; i++, job->value[n] = 0, job->column[n++] = END) {
        head[i - first] = n;
        if (i >= a->rows) continue;
        FOR_ENTRIES(k, a->own, i) {
            job->column[n] = (uint32_t)at(a->own.column, k, wide);
            n += (job->value[n] = job->left[k - k0]) != 0;
        }
        if (a->ghost.start)
            FOR_ENTRIES(k, a->ghost, i) {
                const int64_t j = at(a->ghost.column, k, wide);
                job->column[n] = (uint32_t)(first_ghost + j);
                n += (job->value[n] = entry(a, &a->ghost, i, j, a->ghost.value[parts * k + part], job->factor)) != 0;
            }
    }
    return n - slice;
}

/* Each window starts at the lowest column that is still open. Fails if that takes more than `limit` terms. */
SPECIALISED int as_windows(const Packing *job, const Packed *s, const uint32_t staged[], int64_t limit, Counts *end,
                           const int slice)
{
    uint32_t head[MAX_SLICE], column[MAX_SLICE], term = end->of[WINDOWS], n = end->of[WINDOW_VALUES];
    for (int l = 0; l < slice; l++) column[l] = job->column[head[l] = staged[l]];
    for (;; term++) {
        uint32_t base = END;
        uint8_t lanes[MAX_SLICE];
        for (int l = 0; l < slice; l++) base = column[l] < base ? column[l] : base;
        if (base == END) break;
        if (!limit--) return 0;
        for (int l = 0; l < slice; l++) {
            const uint32_t taken = column[l] - base < 2u * slice;
            lanes[l] = (uint8_t)((PRESENT + column[l] - base) & -taken);
            put(s->window_value, n, job->value[head[l]], slice == 16);
            n += taken, column[l] = job->column[head[l] += taken];
        }
        s->window_base[term] = base;
        memcpy(s->window_column + (int64_t)term * slice, lanes, slice);
    }
    end->of[WINDOWS] = term, end->of[WINDOW_VALUES] = n;
    return 1;
}

static inline int near(const Csr *a, int64_t column, int64_t first)
{
    return column < a->columns && INT16_MIN <= column - first && column - first <= INT16_MAX;
}

/* Takes as many terms as pad little, and leaves the rest to the tail. */
static void as_gathers(const Csr *a, const Packing *job, const Packed *s, const uint32_t head[], int64_t first,
                       Counts *end, int slice)
{
    int64_t length[MAX_SLICE] = {0}, width = 0;
    for (int l = 0; l < slice; l++) {
        for (uint32_t k = head[l]; job->column[k] != END; k++) length[l] += near(a, job->column[k], first);
        width = length[l] > width ? length[l] : width;
    }
    for (;; width--) {
        int64_t padding = 0;
        for (int l = 0; l < slice; l++) padding += length[l] < width ? width - length[l] : 0;
        if (padding <= MAX_PADDING * slice / 8) break;
    }
    const int64_t begin = (int64_t)end->of[GATHERS] * slice, stop = begin + width * slice;
    for (int l = 0; l < slice; l++) {
        int64_t next = begin + l;
        for (uint32_t k = head[l]; job->column[k] != END; k++)
            if (next < stop && near(a, job->column[k], first)) {
                s->gather_column[next] = (int16_t)(job->column[k] - first);
                put(s->gather_value, next, job->value[k], job->single), next += slice;
            } else {
                s->tail_column[end->of[TAIL]] = job->column[k] * MAX_SLICE + l;
                put(s->tail_value, end->of[TAIL]++, job->value[k], job->single);
            }
        for (; next < stop; next += slice) { /* the padding reads column 0 of the slice, or the last one */
            s->gather_column[next] = (int16_t)(first < a->columns ? 0 : a->columns - 1 - first);
            put(s->gather_value, next, 0, job->single);
        }
    }
    end->of[GATHERS] += width;
}

/* Stores one staged slice. Fails if the arrays may be too short. */
static int store_slice(const Csr *a, const Packing *job, Packed *s, const uint32_t head[], int64_t first,
                       int64_t entries, Counts *end)
{
    const int slice = job->single ? 16 : 8;
    const int64_t limit = job->windows ? 4 * entries / slice + 3 : 0;
    const int64_t most[PIECES] = {limit, entries + 1, entries / slice + 2, entries};
    for (int piece = 0; piece < PIECES; piece++) {
        if (end->of[piece] + most[piece] > s->room.of[piece]) return 0;
        if (end->of[piece] + most[piece] > s->used.of[piece]) s->used.of[piece] = end->of[piece] + most[piece];
    }
    if (!(job->single ? as_windows(job, s, head, limit, end, 16) : as_windows(job, s, head, limit, end, 8)))
        as_gathers(a, job, s, head, first, end, slice);
    return 1;
}

SPECIALISED int pack_block(const Csr *a, Packing *job, Packed *s, int64_t first, Counts *end, const int part,
                           const int wide, const int parts)
{
    const int slice = job->single ? 16 : 8, block = 4 * slice;
    int64_t left = 0;
    if (fill_diagonals(a, job, s, first, block, part, wide, parts))
        for (int64_t i = first; i < first + block; i += slice) {
            uint32_t head[MAX_SLICE];
            const int64_t entries = stage(a, job, i, at(a->own.start, first, wide), slice, head, part, wide, parts);
            s->start[i / slice] = *end, left += entries;
            if (entries && !store_slice(a, job, s, head, i, entries, end)) return 0;
            s->start[i / slice + 1] = *end;
        }
    s->sliced[first / block] = left > 0;
    return 1;
}

SPECIALISED int pack(const Csr a, Packing *given, Packed *s, const int wide, const int parts)
{
    Packing job = *given; /* copies, which no store can alias */
    Counts end[2] = {0};
    for (int64_t first = 0; first < a.rows; first += job.single ? 64 : 32)
        if (!pack_block(&a, &job, s, first, end, 0, wide, parts) ||
            (parts == 2 && !pack_block(&a, &job, s + 1, first, end + 1, 1, wide, parts)))
            return 0;
    for (int p = 0; p < parts; p++) memset(s[p].tail_column + end[p].of[TAIL], 0, LOOKAHEAD * sizeof(uint32_t));
    given->reach = job.reach;
    return 1;
}

/* Fills one Packed for each part, whose diagonals have been chosen. Returns 0 if one has too little room. */
int skew_pack(const Csr *a, Packing *job, Packed *packed)
{
    return FOR_FORMAT(a, pack, *a, job, packed);
}
