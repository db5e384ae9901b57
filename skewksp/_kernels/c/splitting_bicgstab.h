/* A product of BiCGStab, with its updates and sums, in the two sweeps. Part of splitting_lanes.h.
 *
 * With G = E^-1, Eisenstat's trick gives y = (E + L)^-1 A (E + U)^-1 E x as
 *
 *     w = x - G U w,    z = x - 2 w + G (w - L z),    y = w + z.
 *
 * z takes the place of w in `work`. Besides the slots, a row moves 14.5 numbers a product on average, and its slice
 * 10 bytes: 59 bytes a row in real floats.
 */

/* Sums move from the lanes to doubles after so many places, so that their error does not grow with the rows. A lane
 * then adds at most 512 floats. */
#define RUN 1024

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
            if (task == NEXT_DIRECTION) {
                AT(c.u, i) = AT(c.u, i) + TIMES(alpha, AT(c.p, i)) + TIMES(omega, r);
                AT(c.r, i) = r -= TIMES(omega, AT(c.t, i));
                AT(c.p, i) = x = r + TIMES(beta, AT(c.p, i) - TIMES(omega, AT(c.v, i)));
            }
            r_r.straight += r * r;
            NAME(substitute)(&s, i, x, 1);
        }
        NAME(end_dot)(r_r, sums, 1);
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
            const Lanes z = NAME(substitute)(&s, i, TIMES(AT(s.inverse_pivot, i), w) + (AT(from, i) - 2 * w), 0);
            const Lanes y = w + z, r = AT(c.r, i), shadow = AT(c.shadow, i);
            AT(to, i) = y;
            NAME(add_dot)(&shadow_r, shadow, r), NAME(add_dot)(&shadow_y, shadow, y), NAME(add_dot)(&y_r, y, r);
            y_y.straight += y * y;
        }
        NAME(end_dot)(shadow_r, sums, 0), NAME(end_dot)(shadow_y, sums, 2);
        NAME(end_dot)(y_r, sums, 3), NAME(end_dot)(y_y, sums, 4);
    }
}

INLINE int NAME(product)(const Splitting s, Bicgstab *state, const int task)
{
    double *sums = memset(state->sums, 0, sizeof state->sums);
    int error = 0;
    FOR_STAGES(s, 1, error, NAME(backward)(s, *state, first, end, sums, task))
    FOR_STAGES(s, 0, error, NAME(forward)(s, *state, first, end, sums, task))
    return error;
}

TARGET SplittingProduct NAME(skew_splitting_product);
TARGET int NAME(skew_splitting_product)(const Splitting *s, Bicgstab *state, int64_t product)
{
    const uint64_t mode = flush_denormals();
    const int error = product == FIRST_DIRECTION ? NAME(product)(*s, state, FIRST_DIRECTION)
                      : product == HALF_RESIDUAL ? NAME(product)(*s, state, HALF_RESIDUAL)
                                                 : NAME(product)(*s, state, NEXT_DIRECTION);
    restore_mode(mode);
    return error;
}

/* A row moves 4 numbers. */
TARGET SplittingIterate NAME(skew_splitting_iterate);
TARGET void NAME(skew_splitting_iterate)(const Splitting *s, const Bicgstab *c)
{
    const uint64_t mode = flush_denormals();
    const Lanes alpha = SPREAD(c->alpha[0], c->alpha[1]), omega = SPREAD(c->omega[0], c->omega[1]);
    for (int64_t i = 0, end = s->places; i < end; i += HEIGHT)
        AT(s->work, i) = AT(c->u, i) + TIMES(alpha, AT(c->p, i)) + TIMES(omega, AT(c->r, i));
    restore_mode(mode);
}
