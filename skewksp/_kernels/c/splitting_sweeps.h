/* The two triangular sweeps, and with them M^-1 and its transpose. Part of splitting_lanes.h.
 *
 * With G = E^-1, w = M^-1 b is
 *
 *     z = G (b - L z),    w = z - G U w.
 *
 * Both are in `work`. A slot moves a number and 4 bytes.
 */

/* How far ahead the slots are prefetched. Processors do not keep up with the streams of long rows by themselves. */
#define BYTES_AHEAD 2048
/* A slice with more levels than this is quicker row by row. */
#define MOST_ROUNDS (HEIGHT / 2)

/* As `substitute`, for rows that wait for each other. */
INLINE void NAME(substitute_by_rows)(const Splitting *s, int64_t p, int64_t first, int64_t end, Lanes b,
                                     const int backward)
{
    for (int n = 0; n < HEIGHT; n++) {
        const int l = backward ? HEIGHT - 1 - n : n;
        Real re = 0, im = 0, *to = SCALAR(s->work, p + l);
        for (int64_t k = first + l; k < end; k += HEIGHT) {
            const Real *a = SCALAR(s->value, k), *x = SCALAR(s->work, s->column[k]);
            re += a[0] * x[0];
            if (PLANES == 2) re -= a[1] * x[1], im += a[0] * x[1] + a[1] * x[0];
        }
        const Real *g = SCALAR(s->inverse_pivot, p + l);
        to[0] = b[PLANES * l] - (PLANES == 2 ? g[0] * re - g[1] * im : g[0] * re);
        if (PLANES == 2) to[1] = b[PLANES * l + 1] - (g[0] * im + g[1] * re);
    }
}

/* As `substitute`, for a long row. Its lanes' sums move to doubles after each few terms. */
TARGET static void NAME(substitute_long_row)(const Splitting *s, int64_t p, int64_t first, int64_t end, Lanes b)
{
    double total[2] = {0};
    while (first < end) {
        Lanes sum = {0};
        for (int terms = 16; terms && first < end; terms--, first += HEIGHT)
            sum += TIMES(AT(s->value, first), GATHER(s->work, s->column + first));
        EACH_LANE total[l % PLANES] += sum[l];
    }
    Lanes sum = {0};
    for (int part = 0; part < PLANES; part++) sum[part] = (Real)total[part];
    AT(s->work, p) = b - TIMES(AT(s->inverse_pivot, p), sum);
}

/* The sums of a slice's terms times `work`. The slots are read in the direction of the sweep, as one stream. */
INLINE Lanes NAME(add_terms)(const Splitting *s, int64_t first, int64_t end, const int backward)
{
    const int64_t ahead = backward ? -BYTES_AHEAD : BYTES_AHEAD, stop = backward ? first - HEIGHT : end;
    Lanes sum = {0}, crossed = {0};
    for (int64_t k = backward ? end - HEIGHT : first; k != stop; k += backward ? -HEIGHT : HEIGHT) {
        const Lanes a = AT(s->value, k), x = GATHER(s->work, s->column + k);
        __builtin_prefetch((const void *)((uintptr_t)SCALAR(s->value, k) + ahead));
        __builtin_prefetch((const void *)((uintptr_t)(s->column + k) + ahead));
        if (PLANES == 1)
            sum += a * x;
        else
            sum += NAME(parts)(a, 0, 0) * x, crossed += NAME(parts)(a, 0, 1) * x;
    }
    if (PLANES == 2) sum -= CONJUGATE(SWAPPED(crossed));
    return sum;
}

/* The slice at place p of work = b - G T work, where T is U if `backward`, and else L. */
INLINE Lanes NAME(substitute)(const Splitting *s, int64_t p, Lanes b, const int backward)
{
    const int64_t slice = (uint64_t)p / HEIGHT;
    const int64_t first = (backward ? s->upper : s->lower)[slice], end = (backward ? s->upper : s->lower)[slice + 1];
    int rounds = s->rounds[slice];
    if (__builtin_expect(rounds == LONG_ROW || rounds > MOST_ROUNDS, 0)) {
        if (rounds == LONG_ROW)
            NAME(substitute_long_row)(s, p, first, end, b);
        else
            NAME(substitute_by_rows)(s, p, first, end, b, backward);
        return AT(s->work, p);
    }
    Lanes x;
    do
        AT(s->work, p) = x = b - TIMES(AT(s->inverse_pivot, p), NAME(add_terms)(s, first, end, backward));
    while (__builtin_expect(--rounds, 0));
    return x;
}

/* Runs the statement on the places from `first` to `end` of each stage, and passes their part of `work` on. */
#define FOR_STAGES(s, backward, error, ...) \
    for (int64_t turn = 0; turn < (s).stages && !error; turn++) { \
        const int64_t stage = backward ? (s).stages - 1 - turn : turn; \
        const int64_t first = (s).stage_start[stage], end = (s).stage_start[stage + 1]; \
        __VA_ARGS__; \
        if (turn + 1 < (s).stages) error = NAME(pass_on)(&(s), stage, (s).work); \
    }

/* Row i of factor * b * inverse. */
INLINE void NAME(scale_row)(const Splitting *s, const double *b, double inverse, int64_t i, double to[2])
{
    const double *f = s->factor + PLANES * i, *x = b + PLANES * i;
    const double re = inverse * x[0], im = PLANES == 2 ? inverse * x[1] : 0;
    to[0] = PLANES == 2 ? f[0] * re - f[1] * im : f[0] * re, to[1] = PLANES == 2 ? f[0] * im + f[1] * re : 0;
}

/* A row moves two scalars of PETSc's. */
TARGET SplittingPeak NAME(skew_splitting_peak);
TARGET double NAME(skew_splitting_peak)(const Splitting *given, const double *b, double norm)
{
    const uint64_t mode = flush_denormals();
    const Splitting s = *given;
    const double inverse = 1 / norm;
    /* Without their signs, doubles are in the order of their bits, with NaN last. */
    union { double real; int64_t bits; } peak = {0}, part;
    for (int64_t i = 0; i < s.rows; i++) {
        double x[2];
        NAME(scale_row)(&s, b, inverse, i, x);
        for (int n = 0; n < PLANES; n++)
            part.real = fabs(x[n]), peak.bits = part.bits > peak.bits ? part.bits : peak.bits;
    }
    part.real = INFINITY, peak.bits = part.bits < peak.bits ? part.bits : peak.bits;
    restore_mode(mode);
    return peak.real;
}

/* Besides the slots of L, a row moves two scalars of PETSc's, its place and 4 numbers. */
TARGET SplittingForward NAME(skew_splitting_forward);
TARGET int NAME(skew_splitting_forward)(const Splitting *given, const double *b, double norm, double peak)
{
    const uint64_t mode = flush_denormals();
    const Splitting s = *given;
    const double inverse = 1 / norm, unit = 1 / peak;
    int error = 0;
    for (int64_t i = 0; i < s.rows; i++) {
        double x[2];
        NAME(scale_row)(&s, b, inverse, i, x);
        for (int n = 0; n < PLANES; n++) SCALAR(s.work, s.place[i])[n] = (Real)(unit * x[n]);
    }
    FOR_STAGES(s, 0, error, for (int64_t p = first; p < end; p += HEIGHT)
                                NAME(substitute)(&s, p, TIMES(AT(s.inverse_pivot, p), AT(s.work, p)), 0))
    restore_mode(mode);
    return error;
}

/* Besides the slots of U, a row moves two scalars of PETSc's, its scale, its place and 4 numbers. */
TARGET SplittingBackward NAME(skew_splitting_backward);
TARGET int NAME(skew_splitting_backward)(const Splitting *given, double *x, const double *base, double norm,
                                         double peak)
{
    const uint64_t mode = flush_denormals();
    const Splitting s = *given;
    int error = 0;
    FOR_STAGES(s, 1, error, for (int64_t p = end - HEIGHT; p >= first; p -= HEIGHT)
                                NAME(substitute)(&s, p, AT(s.work, p), 1))
    for (int64_t i = 0; i < s.rows; i++)
        for (int n = 0; n < PLANES; n++) {
            const double correction = s.scale[i] * peak * SCALAR(s.work, s.place[i])[n] * norm;
            x[PLANES * i + n] = base ? base[PLANES * i + n] + correction : correction;
        }
    restore_mode(mode);
    return error;
}

/* to = a b */
INLINE void NAME(multiply)(const Real *a, const Real *b, Real to[2])
{
    const Real re = PLANES == 2 ? a[0] * b[0] - a[1] * b[1] : a[0] * b[0];
    if (PLANES == 2) to[1] = a[0] * b[1] + a[1] * b[0];
    to[0] = re;
}

/* With a transposed triangle, the row at place p is a column. Once its unknown is known, that is taken from the
 * others. Forward, with U, `work` keeps E times the unknown. Backward, with L, it gets the unknown. */
INLINE void NAME(eliminate)(const Splitting *s, int64_t p, const int backward)
{
    const int64_t slice = (uint64_t)p / HEIGHT, stride = s->rounds[slice] == LONG_ROW ? 1 : HEIGHT;
    const uint32_t *start = backward ? s->lower : s->upper;
    if (s->row[p] == NO_ROW) return;
    Real x[2], term[2];
    NAME(multiply)(SCALAR(s->inverse_pivot, p), SCALAR(s->work, p), x);
    for (int64_t k = start[slice] + (uint64_t)p % HEIGHT; k < start[slice + 1]; k += stride) {
        NAME(multiply)(SCALAR(s->value, k), x, term);
        for (int n = 0; n < PLANES; n++) SCALAR(s->work, s->column[k])[n] -= term[n];
    }
    if (backward) memcpy(SCALAR(s->work, p), x, PLANES * sizeof *x);
}

/* The ghosts gather what is to be taken from other ranks' rows, which get it when their stage comes. */
TARGET SplittingTransposed NAME(skew_splitting_transposed);
TARGET int NAME(skew_splitting_transposed)(const Splitting *given, const double *b, double *x)
{
    const uint64_t mode = flush_denormals();
    const Splitting s = *given;
    int error = 0;
    for (int64_t i = 0; i < s.rows; i++)
        for (int n = 0; n < PLANES; n++) SCALAR(s.work, s.place[i])[n] = (Real)(s.scale[i] * b[PLANES * i + n]);
    for (int backward = 0; backward < 2; backward++) {
        memset(SCALAR(s.work, s.places), 0, PLANES * s.ghosts * sizeof(Real));
        for (int64_t turn = 0; turn < s.stages && !error; turn++) {
            const int64_t stage = backward ? s.stages - 1 - turn : turn;
            const int64_t first = s.stage_start[stage], end = s.stage_start[stage + 1];
            if (turn) error = NAME(collect)(&s, stage, s.work);
            for (int64_t p = first; !backward && p < end; p++) NAME(eliminate)(&s, p, 0);
            for (int64_t p = end - 1; backward && p >= first; p--) NAME(eliminate)(&s, p, 1);
        }
    }
    for (int64_t i = 0; i < s.rows; i++) {
        const double *f = s.factor + PLANES * i;
        const Real *w = SCALAR(s.work, s.place[i]);
        x[PLANES * i] = PLANES == 2 ? f[0] * w[0] - f[1] * w[1] : f[0] * w[0];
        if (PLANES == 2) x[2 * i + 1] = f[0] * w[1] + f[1] * w[0];
    }
    restore_mode(mode);
    return error;
}
