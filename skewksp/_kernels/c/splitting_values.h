/* New values on the pattern of a Splitting: the scaled entries, and the pivots. Part of splitting_lanes.h. */

/* The entry k of the own block, times the row's factor and the column's scale, in this order so that no product leaves
 * the range of doubles. */
INLINE void NAME(scale_entry)(const Splitting *s, const Csr *a, int64_t k, const double f[2], int64_t slot,
                              const int wide)
{
    const double *x = a->own.value + PLANES * k, scale = s->scale[at(a->own.column, k, wide)];
    Real *to = SCALAR(s->value, slot);
    __asm__("" : "+r"(to)); /* rows are too short for the vector loops that a compiler would make */
    to[0] = (Real)((PLANES == 2 ? f[0] * x[0] - f[1] * x[1] : f[0] * x[0]) * scale);
    if (PLANES == 2) to[1] = (Real)((f[0] * x[1] + f[1] * x[0]) * scale);
}

/* The factor that turns a row's diagonal entry, which may be NULL, to 1. It is 0 for a row that is solved apart. */
INLINE int NAME(row_factor)(const double *diagonal, double left, double right, double f[2])
{
    f[0] = f[1] = 0;
    if (left == 0 || right == 0) return 1;
    if (!diagonal) return 0;
    const double re = left * diagonal[0] * right, im = PLANES == 2 ? left * diagonal[1] * right : 0;
    const double inverse = left / (re * re + im * im);
    if (!(inverse > 0 && inverse < INFINITY)) return 0;
    f[0] = re * inverse, f[1] = -im * inverse;
    return 1;
}

/* An entry moves its number and index from the CSR matrix, and its number to the slot: 16 bytes in real floats.
 * A row moves 36 more. */
INLINE int NAME(fill)(const Splitting s, const Csr a, const double *left, const int wide)
{
    int usable = 1;
    for (int64_t p = 0; p < s.places; p++) {
        const int64_t near = row_at(&s, p + ROWS_AHEAD);
        prefetch_row(&s, &a.own, p, PLANES, wide);
        if (near != NO_ROW) {
            __builtin_prefetch(left + near), __builtin_prefetch(s.scale + near);
            __builtin_prefetch(s.factor + PLANES * near);
        }
        const int64_t i = s.row[p], slice = (uint64_t)p / HEIGHT;
        if (i == NO_ROW) continue;
        const int64_t first = at(a.own.start, i, wide), end = at(a.own.start, i + 1, wide);
        const int64_t middle = first + s.diagonal[p], stride = s.rounds[slice] == LONG_ROW ? 1 : HEIGHT;
        int64_t lower = s.lower[slice] + (uint64_t)p % HEIGHT, upper = s.upper[slice] + (uint64_t)p % HEIGHT;
        double f[2];
        usable &= NAME(row_factor)(middle < end ? a.own.value + PLANES * middle : NULL, left[i], s.scale[i], f);
        memcpy(s.factor + PLANES * i, f, PLANES * sizeof *f);
        if (!s.shuffled[slice]) {
            for (int64_t k = first; k < middle; k++, lower += stride) NAME(scale_entry)(&s, &a, k, f, lower, wide);
            for (int64_t k = middle + 1; k < end; k++, upper += stride) NAME(scale_entry)(&s, &a, k, f, upper, wide);
            continue;
        }
        for (int64_t n = first; n < end - (middle < end); n++) { /* without a branch on the triangle */
            const int64_t k = n + (n >= middle), in_lower = -(int64_t)(s.place[at(a.own.column, k, wide)] < p);
            NAME(scale_entry)(&s, &a, k, f, (lower & in_lower) | (upper & ~in_lower), wide);
            lower += stride & in_lower, upper += stride & ~in_lower;
        }
    }
    return usable;
}

TARGET SplittingFill NAME(skew_splitting_fill);
TARGET int NAME(skew_splitting_fill)(const Splitting *s, const Csr *a, const double *left)
{
    const uint64_t mode = flush_denormals();
    const int usable = a->wide ? NAME(fill)(*s, *a, left, 1) : NAME(fill)(*s, *a, left, 0);
    restore_mode(mode);
    return usable;
}

/* The sum of a long row's lanes in the first, and zeros in the others. */
INLINE Lanes NAME(fold)(Lanes x)
{
    Lanes sum = {0};
    EACH_LANE sum[l % PLANES] += x[l];
    return sum;
}

/* Adds |a_ij - conj(a_ji)| to the real parts of work[i] and work[j]. A slot of L moves two numbers and two indices. */
TARGET static void NAME(sum_skew_part)(const Splitting s)
{
    for (int64_t slice = 0, p = 0; p < s.places; slice++, p += HEIGHT) {
        Lanes sum = {0};
        for (int64_t k = s.lower[slice]; k < s.lower[slice + 1]; k += HEIGHT) {
            const Lanes size = NAME(modulus)(AT(s.value, k) - CONJUGATE(GATHER(s.value, s.partner + k)));
            prefetch(SCALAR(s.value, k)), prefetch(s.partner + k), prefetch(s.column + k);
            sum += size;
            for (int l = 0; l < HEIGHT; l++) *SCALAR(s.work, s.column[k + l]) += size[PLANES * l];
        }
        for (int64_t k = s.upper[slice]; k < s.upper[slice + 1]; k += HEIGHT) {
            const unsigned unpaired = s.unpaired[(uint64_t)(k - s.upper[0]) / HEIGHT];
            __builtin_prefetch(SCALAR(s.value, k));
            if (!unpaired) continue;
            Mask bit = {0};
            EACH_LANE bit[l] = 1 << l / PLANES;
            const Lanes size = NAME(choose)((bit & (Whole)unpaired) != 0, NAME(modulus)(AT(s.value, k)), (Lanes){0});
            sum += size;
            for (int l = 0; l < HEIGHT; l++) *SCALAR(s.work, s.column[k + l]) += size[PLANES * l];
        }
        AT(s.work, p) += sum;
    }
}

/* e_i = 1 - sum of l_ij u_ji / e_j, raised in modulus to at least 1/2 + theta/2 sum |s_ij|, or in a long row to
 * 1/2. A slot of L moves two numbers and two indices. Returns whether all is finite. */
TARGET static int NAME(find_pivots)(const Splitting s, double theta, int64_t first, int64_t end)
{
    const Lanes one = SPREAD(1, 0);
    Lanes zero = {0}; /* unless something is not finite */
    for (int64_t slice = first / HEIGHT, p = first; p < end; slice++, p += HEIGHT) {
        const Lanes sums = PLANES == 2 ? NAME(parts)(AT(s.work, p), 0, 0) : AT(s.work, p);
        const int is_long = s.rounds[slice] == LONG_ROW;
        const Lanes least = (Real)0.5 + (Real)(is_long ? 0 : theta / 4) * sums;
        AT(s.inverse_pivot, p) = one;
        for (int rounds = is_long ? 1 : s.rounds[slice]; rounds; rounds--) {
            Lanes sum = {0};
            for (int64_t k = s.lower[slice]; k < s.lower[slice + 1]; k += HEIGHT) {
                prefetch(SCALAR(s.value, k)), prefetch(s.partner + k), prefetch(s.column + k);
                const Lanes both = TIMES(AT(s.value, k), GATHER(s.value, s.partner + k));
                sum += TIMES(both, GATHER(s.inverse_pivot, s.column + k));
            }
            const Lanes e = one - (is_long ? NAME(fold)(sum) : sum);
            const Lanes size = NAME(modulus)(e);
            const Lanes phase = NAME(choose)(size > 0, CONJUGATE(e) / size, one);
            AT(s.inverse_pivot, p) = phase / NAME(choose)(size > least, size, least);
            if (rounds == 1) zero += 0 * (size + least);
        }
        /* Later rows have their partners here. */
        for (int64_t k = s.upper[slice]; k < s.upper[slice + 1]; k += HEIGHT) __builtin_prefetch(SCALAR(s.value, k));
    }
    int finite = 1;
    EACH_LANE finite &= zero[l] == 0;
    return finite;
}

TARGET SplittingPivots NAME(skew_splitting_pivots);
TARGET int NAME(skew_splitting_pivots)(const Splitting *s, double theta, int64_t *finite)
{
    const uint64_t mode = flush_denormals();
    int error = 0;
    NAME(sum_skew_part)(*s);
    *finite = 1;
    for (int64_t stage = 0; stage < s->stages && !error; stage++) {
        *finite &= NAME(find_pivots)(*s, theta, s->stage_start[stage], s->stage_start[stage + 1]);
        if (stage + 1 < s->stages) error = NAME(pass_on)(s, stage, s->inverse_pivot);
    }
    restore_mode(mode);
    return error;
}
