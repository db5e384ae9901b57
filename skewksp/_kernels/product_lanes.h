/* The product of a packed matrix with a vector w. Part of sweep_lanes.h. */

/* sum += a w for the matrix's real part, and sum += i a w for its imaginary part. */
#define MULTIPLY_ADD(sum, a, w) \
    for (int p = 0; p < PLANES; p++) sum = part && !p ? sum - (a) * (w) : sum + (a) * (w)
/* The plane of w that goes to plane p of the sum. */
#define FROM (w + (p ^ part) * plane)

#if WIDTH == 512
INLINE void NAME(windows)(const Packed *s, const Counts *start, const Real *w, int64_t plane, Lanes sum[], const int part)
{
    const Real *values = (const Real *)s->window_value + start[0].of[WINDOW_VALUES];
    for (int64_t t = start[0].of[WINDOWS]; t < start[1].of[WINDOWS]; t++) {
        const uint8_t *bytes = s->window_column + t * SLICE;
        const int64_t base = s->window_base[t];
        const __m128i columns = BITS == 32 ? _mm_loadu_si128((const void *)bytes) : _mm_loadl_epi64((const void *)bytes);
        const unsigned present = (unsigned)_mm_movemask_epi8(columns);
#if BITS == 32
        const __m512i index = _mm512_cvtepu8_epi32(columns);
        const Lanes a = _mm512_maskz_expand_ps(present, AT(values));
        MULTIPLY_ADD(sum[p], a, _mm512_permutex2var_ps(AT(FROM + base), index, AT(FROM + base + SLICE)));
#else
        const __m512i index = _mm512_cvtepu8_epi64(columns);
        const Lanes a = _mm512_maskz_expand_pd(present, AT(values));
        MULTIPLY_ADD(sum[p], a, _mm512_permutex2var_pd(AT(FROM + base), index, AT(FROM + base + SLICE)));
#endif
        prefetch(values), prefetch(bytes);
        values += __builtin_popcount(present);
    }
}
#endif

INLINE Lanes NAME(gather)(const Real *w, const int16_t *column)
{
    Lanes gathered = {0};
    for (int l = 0; l < LANES; l++) gathered[l] = w[column[l]];
    return gathered;
}

/* Adds what the block from row `first` on has off the diagonals. */
INLINE void NAME(slices)(const Packed *s, const Real *w, int64_t plane, int64_t first, Real rest[][BLOCK], const int part)
{
    const Real *gather_value = s->gather_value, *tail_value = s->tail_value;
    for (int row = 0; row < BLOCK; row += SLICE) {
        const Counts *start = s->start + (first + row) / SLICE;
        Lanes sum[SLICE / LANES][PLANES] = {{{0}}};
#if WIDTH == 512
        NAME(windows)(s, start, w, plane, sum[0], part);
#endif
        for (int64_t k = (int64_t)start[0].of[GATHERS] * SLICE; k < (int64_t)start[1].of[GATHERS] * SLICE;) {
            prefetch(gather_value + k), prefetch(s->gather_column + k);
            for (int v = 0; v < SLICE / LANES; v++, k += LANES)
                MULTIPLY_ADD(sum[v][p], AT(gather_value + k), NAME(gather)(FROM + first + row, s->gather_column + k));
        }
        for (int v = 0; v < SLICE / LANES; v++)
            for (int p = 0; p < PLANES; p++) AT(rest[p] + row + v * LANES) += sum[v][p];
        for (int64_t k = start[0].of[TAIL]; k < start[1].of[TAIL]; k++) {
            __builtin_prefetch(w + s->tail_column[k + LOOKAHEAD] / 16); /* far columns miss the cache */
            MULTIPLY_ADD(rest[p][row + s->tail_column[k] % 16], tail_value[k], FROM[s->tail_column[k] / 16]);
        }
    }
}

/* Each byte in a lane of its own. */
INLINE Flags NAME(widen)(const uint8_t *bytes)
{
#if WIDTH == 512 /* GCC 12 would move the bytes one by one */
    return (Flags)(BITS == 32 ? _mm512_cvtepu8_epi32(_mm_loadu_si128((const void *)bytes))
                              : _mm512_cvtepu8_epi64(_mm_loadl_epi64((const void *)bytes)));
#else
    Flags flags, place;
    for (int l = 0; l < LANES; l++) {
        uint32_t word = 0;
        memcpy(&word, bytes + l / 4 * 4, LANES < 4 ? LANES : 4);
        flags[l] = word, place[l] = 8 * (l % 4);
    }
    return flags >> place;
#endif
}

/* Adds the diagonals on the four vectors of rows from i on. */
INLINE void NAME(diagonals)(const Operator *op, const Real *w, int64_t i, Lanes sum[][PLANES], const int part)
{
    const Packed *s = op->packed + part;
    const int64_t plane = op->column_plane;
    Flags present[4] = {{0}};
    int constants = 0;
    w += i;
    for (const Diagonal *d = s->diagonals, *end = d + s->diagonal_count; d < end; d++) {
        const Real factor = (Real)d->factor, *values = d->values;
        const int64_t offset = d->offset;
        if (!values && constants++ % 8 == 0)
            for (int v = 0; v < 4; v++) present[v] = NAME(widen)(s->present + constants / 8 * op->rows + i + v * LANES);
        if ((uint64_t)(i + offset + BLOCK) > (uint64_t)(op->columns + BLOCK)) continue; /* outside the matrix */
        if (values)
            for (int v = 0; v < 4; v++) {
                const Lanes a = factor * AT(values + i + v * LANES);
                MULTIPLY_ADD(sum[v][p], a, AT(FROM + offset + v * LANES));
                if (!d->shared) prefetch(values + i + v * LANES);
            }
        else
            for (int v = 0; v < 4; v++) {
                const Lanes a = (Lanes)((Flags)(factor + (Lanes){0}) & ((present[v] & 1 << (constants - 1) % 8) != 0));
                MULTIPLY_ADD(sum[v][p], a, AT(FROM + offset + v * LANES));
            }
    }
}

#undef MULTIPLY_ADD
#undef FROM
