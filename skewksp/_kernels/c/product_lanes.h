/* The product of a packed matrix with a vector w. Part of sweep_lanes.h. */

/* sum += a w for the matrix's real part, and sum += i a w for its imaginary part. */
#define MULTIPLY_ADD(sum, a, w) EACH_PLANE sum = part && !p ? sum - (a) * (w) : sum + (a) * (w)
/* The plane of w that goes to plane p of the sum. */
#define FROM (w + (p ^ part) * plane)
/* A dense row's sum moves from the lanes to doubles after so many entries. */
#define DENSE_RUN 64
/* Hides a pointer's origin from the compiler. */
#define OPAQUE(pointer) __asm__ volatile("" : "+r"(pointer))

#define GATHER(from, index) \
    ({ \
        Lanes gathered = {0}; \
        for (int l = 0; l < LANES; l++) gathered[l] = (from)[(index)[l]]; \
        gathered; \
    })

/* Adds the tail's entries from k on that are in the same row, as far as `end`. Returns where they end. Added one by
 * one, they would wait for each other, and lose most of their digits in single precision. */
TARGET static int64_t NAME(dense_row)(const Packed *s, int64_t k, int64_t end, const Real *w, int64_t plane,
                                      Real *const out[], int part)
{
    const uint32_t *column = s->tail_column, row = column[k] % 16;
    const Real *value = s->tail_value;
    double total[PLANES] = {0};
    for (; k + DENSE_RUN <= end && column[k + DENSE_RUN - 1] % 16 == row; k += DENSE_RUN)
        EACH_PLANE {
            const Real *from = FROM;
            Lanes sum = {0};
            for (int64_t j = k; j < k + DENSE_RUN; j += LANES) {
                Lanes x = {0};
                for (int l = 0; l < LANES; l++) x[l] = from[column[j + l] / 16];
                sum += AT(value + j) * x;
                prefetch(value + j), prefetch(column + j);
            }
            for (int l = 0; l < LANES; l++) total[p] += sum[l];
        }
    for (; k < end && column[k] % 16 == row; k++) EACH_PLANE total[p] += value[k] * FROM[column[k] / 16];
    EACH_PLANE out[p][row] += (Real)(part && !p ? -total[p] : total[p]);
    return k;
}

/* Adds the dense columns that the block from row `first` on has entries in. */
INLINE void NAME(dense_columns)(const Packed *s, uint32_t present, const Real *w, int64_t plane, int64_t first,
                                Real rest[][BLOCK], const int part)
{
    for (; present; present &= present - 1) {
        const int d = __builtin_ctz(present);
        const Real *values = (const Real *)s->dense_value[d] + first;
        NAME(prefetch_group)(values, BLOCK / LANES);
        for (int i = 0; i < BLOCK; i += LANES) MULTIPLY_ADD(AT(rest[p] + i), AT(values + i), FROM[s->dense_column[d]]);
    }
}

/* The gathers and the tail of a slice, in the block from row `first` on. */
INLINE void NAME(gathers)(const Packed *s, const Counts *start, const Real *w, int64_t plane, int64_t first,
                          Real *const out[], const int part)
{
    const Real *gather_value = s->gather_value, *tail_value = s->tail_value, *near[PLANES];
    const int16_t *column = s->gather_column;
    Lanes sum[SLICE / LANES][PLANES] = {{{0}}};
    EACH_PLANE {
        near[p] = FROM + first;
        OPAQUE(near[p]); /* or else GCC adds `first` to every column */
    }
    for (int64_t k = (int64_t)start[0].of[GATHERS] * SLICE; k < (int64_t)start[1].of[GATHERS] * SLICE;) {
        prefetch(gather_value + k), prefetch(column + k);
        for (int v = 0; v < SLICE / LANES; v++, k += LANES)
            MULTIPLY_ADD(sum[v][p], AT(gather_value + k), GATHER(near[p], column + k));
    }
    for (int v = 0; v < SLICE / LANES; v++) EACH_PLANE AT(out[p] + v * LANES) = sum[v][p];
    int64_t k = start[0].of[TAIL];
    const int64_t end = start[1].of[TAIL];
    if (__builtin_expect(end - k > 16 * DENSE_RUN, 0))
        while (k < end) k = NAME(dense_row)(s, k, end, w, plane, (Real *[]){out[0], out[PLANES - 1]}, part);
    for (; k < end; k++) {
        __builtin_prefetch(w + s->tail_column[k + LOOKAHEAD] / 16); /* far columns miss the cache */
        MULTIPLY_ADD(out[p][s->tail_column[k] % 16], tail_value[k], FROM[s->tail_column[k] / 16]);
    }
}

/* Adds what the block from row `first` on has off the diagonals. */
INLINE void NAME(slices)(const Packed *s, const Real *w, int64_t plane, int64_t first, Real rest[][BLOCK], const int part)
{
    const Counts *start = s->start + (uint64_t)first / SLICE;
    Real sorted[PLANES][BLOCK];
    for (int row = 0; row < BLOCK; row += SLICE)
        NAME(gathers)(s, start++, w, plane, first, (Real *[]){sorted[0] + row, sorted[PLANES - 1] + row}, part);
    for (int i = 0; i < BLOCK; i += LANES) EACH_PLANE AT(rest[p] + i) += GATHER(sorted[p], s->place + first + i);
}

/* A part's diagonals by kind, with their factors rounded. */
typedef struct {
    int constants, arrays;
    struct {
        int64_t offset;
        const Real *values;
        Real factor;
        int shared;
    } constant[MAX_DIAGONALS], array[MAX_DIAGONALS];
} NAME(Terms);

INLINE void NAME(sort_terms)(const Packed *s, NAME(Terms) *terms)
{
    terms->constants = terms->arrays = 0;
    for (const PackedDiagonal *d = s->diagonals; d < s->diagonals + s->diagonal_count; d++) {
        __auto_type term = d->values ? terms->array + terms->arrays++ : terms->constant + terms->constants++;
        term->offset = d->offset, term->values = d->values, term->factor = (Real)d->factor, term->shared = (int)d->shared;
    }
}

/* The factor in the lanes whose bits are set, counted from bit `first`, and zeros in the others. */
INLINE Lanes NAME(where)(uint64_t bits, const int first, Real factor)
{
    Words wanted;
    for (int l = 0; l < WIDTH / 32; l++) wanted[l] = 1u << (first % 32 + l * 32 / BITS);
    return (Lanes)((Words)(factor - (Lanes){0}) & (((uint32_t)(bits >> first / 32 * 32) & wanted) == wanted));
}

/* GCC would load for both arms of a branch before it, and run out of registers, if it saw that they load alike. */
#define ADD_DIAGONAL(a) \
    do { \
        const Real *shifted = w + offset; \
        OPAQUE(shifted); \
        EACH_VECTOR MULTIPLY_ADD(sum[v][p], a, AT(shifted + (p ^ part) * plane + v * LANES)); \
    } while (0)

/* Adds the diagonals on the group of rows from i on. */
INLINE void NAME(diagonals)(const Operator *op, const NAME(Terms) *terms, const Real *w, int64_t i, Lanes sum[][PLANES],
                            const int part)
{
    const uint64_t *present = op->packed[part].present + (uint64_t)i / BLOCK * terms->constants;
    const uint64_t all = UINT64_MAX >> (64 - GROUP * LANES);
    const int64_t plane = op->column_plane;
    w += i;
    for (int c = 0; c < terms->constants; c++) {
        const uint64_t bits = present[c] >> (uint64_t)i % BLOCK & all;
        const Real factor = terms->constant[c].factor;
        const int64_t offset = terms->constant[c].offset;
        if (bits == all)
            ADD_DIAGONAL(factor);
        else if (bits)
            ADD_DIAGONAL(NAME(where)(bits, v * LANES, factor));
    }
    for (int d = 0; d < terms->arrays; d++) {
        const Real factor = terms->array[d].factor, *values = terms->array[d].values + i;
        const int64_t offset = terms->array[d].offset;
        if ((uint64_t)(i + offset + BLOCK) > (uint64_t)(op->columns + BLOCK)) continue; /* outside the matrix */
        if (!terms->array[d].shared) NAME(prefetch_group)(values, GROUP);
        if (factor > 0) /* it is 1 or -1 */
            ADD_DIAGONAL(AT(values + v * LANES));
        else {
            OPAQUE(values);
            ADD_DIAGONAL(-AT(values + v * LANES));
        }
    }
}

#undef DENSE_RUN
#undef MULTIPLY_ADD
#undef FROM
#undef GATHER
#undef OPAQUE
#undef ADD_DIAGONAL
