/* The two triangular sweeps, with BiCGStab's updates and sums. Part of splitting_lanes.h.
 *
 * With G = E^-1, Eisenstat's trick gives y = (E + L)^-1 A (E + U)^-1 E x as
 *
 *     w = x - G U w,    z = x - 2 w + G (w - L z),    y = w + z.
 *
 * z takes the place of w in `work`. A slot moves a number and 4 bytes. Besides, a row moves 14.5 numbers a product on
 * average, and its slice 10 bytes: 59 bytes a row in real floats.
 */

#ifndef SPLITTING_SWEEPS
#define SPLITTING_SWEEPS
/* What else a sweep can be for than one of the products. */
enum { ITERATE = NEXT_DIRECTION + 1, FIRST_RESIDUAL };
/* Sums move from the lanes to doubles after so many places, so that their error does not grow with the rows. A lane
 * then adds at most 512 floats. */
enum { RUN = 1024 };
/* How far ahead the slots are prefetched. Without that, a product with 21 entries a row took 1.8 times as long.
 * From 1,024 to 4,096 the times were within 7%. */
enum { BYTES_AHEAD = 2048 };
#endif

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

/* The slice at place p of work = b - G T work, where T is U if `backward`, and else L. */
INLINE Lanes NAME(substitute)(const Splitting *s, int64_t p, Lanes b, const int backward)
{
    const int64_t slice = (uint64_t)p / HEIGHT, ahead = backward ? -BYTES_AHEAD : BYTES_AHEAD;
    const int64_t first = (backward ? s->upper : s->lower)[slice], end = (backward ? s->upper : s->lower)[slice + 1];
    if (__builtin_expect(s->rounds[slice] > 1, 0)) {
        NAME(substitute_by_rows)(s, p, first, end, b, backward);
        return AT(s->work, p);
    }
    Lanes sum = {0}, crossed = {0};
    /* The slots are read in the direction of the sweep, as one stream. */
    const int64_t stop = backward ? first - HEIGHT : end;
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
    return AT(s->work, p) = b - TIMES(AT(s->inverse_pivot, p), sum);
}

/* The lanes' shares of an inner product (a, b). */
typedef struct {
    Lanes straight, crossed;
} NAME(Dot);

INLINE void NAME(add_dot)(NAME(Dot) *dot, Lanes a, Lanes b)
{
    dot->straight += a * b;
    if (PLANES == 2) dot->crossed += a * SWAPPED(b);
}

INLINE void NAME(end_dot)(NAME(Dot) dot, double *sums, int index)
{
    double re = 0, im = 0;
    EACH_LANE re += dot.straight[l], im += l % 2 ? -dot.crossed[l] : dot.crossed[l];
    sums[PLANES * index] += re;
    if (PLANES == 2) sums[2 * index + 1] += im;
}

/* Updates the vectors, which gives x, and solves for w. */
INLINE void NAME(backward)(const Splitting s, const Bicgstab c, int64_t first, int64_t end, double *sums,
                           const int task)
{
    const Lanes alpha = SPREAD(c.alpha[0], c.alpha[1]), beta = SPREAD(c.beta[0], c.beta[1]);
    const Lanes omega = SPREAD(c.omega[0], c.omega[1]);
    for (int64_t i = end; i > first;) {
        NAME(Dot) r_r = {0};
        for (const int64_t stop = i - RUN > first ? i - RUN : first; i > stop;) {
            i -= HEIGHT;
            Lanes r = AT(c.r, i), x = r;
            if (task == HALF_RESIDUAL) AT(c.r, i) = x = r -= TIMES(alpha, AT(c.v, i));
            if (task == ITERATE || task == NEXT_DIRECTION) x = AT(c.u, i) + TIMES(alpha, AT(c.p, i)) + TIMES(omega, r);
            if (task == NEXT_DIRECTION) {
                AT(c.u, i) = x;
                AT(c.r, i) = r -= TIMES(omega, AT(c.t, i));
                AT(c.p, i) = x = r + TIMES(beta, AT(c.p, i) - TIMES(omega, AT(c.v, i)));
            }
            r_r.straight += r * r;
            NAME(substitute)(&s, i, x, 1);
        }
        if (task != ITERATE) NAME(end_dot)(r_r, sums, 1);
    }
}

/* Solves for z, which gives y and its sums. */
INLINE void NAME(forward)(const Splitting s, const Bicgstab c, int64_t first, int64_t end, double *sums, const int task)
{
    const void *from = task == HALF_RESIDUAL ? c.r : c.p;
    void *to = task == HALF_RESIDUAL ? c.t : c.v;
    for (int64_t i = first; i < end;) {
        NAME(Dot) shadow_r = {0}, shadow_y = {0}, y_r = {0}, y_y = {0};
        for (const int64_t stop = i + RUN < end ? i + RUN : end; i < stop; i += HEIGHT) {
            const Lanes w = AT(s.work, i);
            Lanes b = TIMES(AT(s.inverse_pivot, i), w);
            if (task != FIRST_RESIDUAL) b += AT(from, i) - 2 * w;
            const Lanes z = NAME(substitute)(&s, i, b, 0);
            if (task == FIRST_RESIDUAL) {
                AT(c.r, i) = AT(c.p, i) = AT(c.shadow, i) = z, AT(c.u, i) = (Lanes){0};
                continue;
            }
            const Lanes y = w + z, r = AT(c.r, i), shadow = AT(c.shadow, i);
            AT(to, i) = y;
            NAME(add_dot)(&shadow_r, shadow, r), NAME(add_dot)(&shadow_y, shadow, y), NAME(add_dot)(&y_r, y, r);
            y_y.straight += y * y;
        }
        if (task == FIRST_RESIDUAL) continue;
        NAME(end_dot)(shadow_r, sums, 0), NAME(end_dot)(shadow_y, sums, 2);
        NAME(end_dot)(y_r, sums, 3), NAME(end_dot)(y_y, sums, 4);
    }
}

INLINE int NAME(sweep_backward)(const Splitting *s, const Bicgstab *state, double *sums, const int task)
{
    int error = 0;
    for (int64_t stage = s->stages - 1; stage >= 0 && !error; stage--) {
        NAME(backward)(*s, *state, s->stage_start[stage], s->stage_start[stage + 1], sums, task);
        if (stage) error = NAME(pass_on)(s, stage, s->work);
    }
    return error;
}

INLINE int NAME(sweep_forward)(const Splitting *s, const Bicgstab *state, double *sums, const int task)
{
    int error = 0;
    for (int64_t stage = 0; stage < s->stages && !error; stage++) {
        NAME(forward)(*s, *state, s->stage_start[stage], s->stage_start[stage + 1], sums, task);
        if (stage + 1 < s->stages) error = NAME(pass_on)(s, stage, s->work);
    }
    return error;
}

TARGET SplittingProduct NAME(skew_splitting_product);
TARGET int NAME(skew_splitting_product)(const Splitting *s, Bicgstab *state, int64_t product)
{
    const uint64_t mode = flush_denormals();
    double *sums = memset(state->sums, 0, sizeof state->sums);
    int error = product == FIRST_DIRECTION ? NAME(sweep_backward)(s, state, sums, FIRST_DIRECTION)
                : product == HALF_RESIDUAL ? NAME(sweep_backward)(s, state, sums, HALF_RESIDUAL)
                                           : NAME(sweep_backward)(s, state, sums, NEXT_DIRECTION);
    if (!error) error = NAME(sweep_forward)(s, state, sums, product == HALF_RESIDUAL ? HALF_RESIDUAL : NEXT_DIRECTION);
    restore_mode(mode);
    return error;
}

/* Row i of factor * b * inverse. */
INLINE void NAME(scale_residual)(const double *factor, const double *b, double inverse, int64_t i, double to[2])
{
    const double *f = factor + PLANES * i, re = inverse * b[PLANES * i], im = PLANES == 2 ? inverse * b[2 * i + 1] : 0;
    to[0] = PLANES == 2 ? f[0] * re - f[1] * im : f[0] * re, to[1] = PLANES == 2 ? f[0] * im + f[1] * re : 0;
}

/* A row moves two scalars of PETSc's. */
TARGET SplittingPeak NAME(skew_splitting_peak);
TARGET double NAME(skew_splitting_peak)(const Splitting *s, const double *b, double norm)
{
    const uint64_t mode = flush_denormals();
    const double inverse = 1 / norm;
    /* Without their signs, doubles are in the order of their bits, with NaN last. */
    union { double real; int64_t bits; } peak = {0}, part;
    for (int64_t i = 0; i < s->rows; i++) {
        double x[2];
        NAME(scale_residual)(s->factor, b, inverse, i, x);
        for (int p = 0; p < PLANES; p++)
            part.real = fabs(x[p]), peak.bits = part.bits > peak.bits ? part.bits : peak.bits;
    }
    part.real = INFINITY, peak.bits = part.bits < peak.bits ? part.bits : peak.bits;
    restore_mode(mode);
    return peak.real;
}

/* Besides the slots of L, a row moves two scalars of PETSc's, its place and 8 numbers. */
TARGET SplittingStart NAME(skew_splitting_start);
TARGET int NAME(skew_splitting_start)(const Splitting *given, const Bicgstab *state, const double *b, double norm,
                                      double peak)
{
    const uint64_t mode = flush_denormals();
    const Splitting s = *given;
    const double inverse = 1 / norm, unit = 1 / peak;
    for (int64_t stage = 0; stage < s.stages; stage++) /* the places without a row */
        if (s.stage_start[stage] < s.stage_start[stage + 1]) AT(s.work, s.stage_start[stage + 1] - HEIGHT) = (Lanes){0};
    for (int64_t i = 0; i < s.rows; i++) {
        double x[2];
        NAME(scale_residual)(s.factor, b, inverse, i, x);
        for (int p = 0; p < PLANES; p++) SCALAR(s.work, s.place[i])[p] = (Real)(unit * x[p]);
    }
    const int error = NAME(sweep_forward)(&s, state, NULL, FIRST_RESIDUAL);
    restore_mode(mode);
    return error;
}

/* Besides the slots of U, a row moves two scalars of PETSc's, its scale, its place and 6 numbers. */
TARGET SplittingExtract NAME(skew_splitting_extract);
TARGET int NAME(skew_splitting_extract)(const Splitting *given, const Bicgstab *state, double *x, const double *base,
                                        double norm, double peak)
{
    const uint64_t mode = flush_denormals();
    const Splitting s = *given;
    const int error = NAME(sweep_backward)(&s, state, NULL, ITERATE);
    for (int64_t i = 0; i < s.rows; i++)
        for (int p = 0; p < PLANES; p++) {
            const double correction = s.scale[i] * peak * SCALAR(s.work, s.place[i])[p] * norm;
            x[PLANES * i + p] = base ? base[PLANES * i + p] + correction : correction;
        }
    restore_mode(mode);
    return error;
}
