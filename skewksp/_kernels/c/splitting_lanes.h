/* The splitting for numbers of PLANES times BITS bits, in vectors of WIDTH bits. A vector holds a slice. */

#define Mask NAME(Mask)
typedef Whole Mask __attribute__((vector_size(WIDTH / 8)));
#define HEIGHT (LANES / PLANES)
#define EACH_LANE _Pragma("GCC unroll 8") for (int l = 0; l < LANES; l++)
/* The first real number of scalar i of an array, and the vector from there on. */
#define SCALAR(array, i) ((Real *)(array) + PLANES * (int64_t)(i))
#define AT(array, i) (*(Lanes *)SCALAR(array, i))

/* The same scalar for each row. */
INLINE Lanes NAME(spread)(double re, double im)
{
    Lanes x = {0};
    EACH_LANE x[l] = (Real)(l % PLANES ? im : re);
    return x;
}
#define SPREAD NAME(spread)

/* In each complex number, lane l takes part (l & keep) ^ flip. */
INLINE Lanes NAME(parts)(Lanes x, const int keep, const int flip)
{
    Lanes y = x;
    EACH_LANE y[l] = x[(l & ~1) | ((l & keep) ^ flip)];
    return y;
}
#define SWAPPED(x) NAME(parts)(x, 1, 1)
#define CONJUGATE(x) (SPREAD(1, -1) * (x))

INLINE Lanes NAME(times)(Lanes a, Lanes b)
{
    if (PLANES == 1) return a * b;
    return NAME(parts)(a, 0, 0) * b - CONJUGATE(NAME(parts)(a, 0, 1)) * SWAPPED(b);
}
#define TIMES NAME(times)

/* In both parts of a complex number. */
INLINE Lanes NAME(modulus)(Lanes x)
{
    if (PLANES == 1) return (Lanes)((Mask)x & ~(Mask)SPREAD(-0.0, -0.0));
    x *= x, x += SWAPPED(x);
#if WIDTH == 256 && BITS == 32
    x = _mm256_sqrt_ps(x);
#elif WIDTH == 256
    x = _mm256_sqrt_pd(x);
#elif defined __x86_64__ && BITS == 32
    x = _mm_sqrt_ps(x);
#elif defined __x86_64__
    x = _mm_sqrt_pd(x);
#else
    for (int l = 0; l < LANES; l += 2) x[l] = x[l + 1] = (Real)sqrt(x[l]);
#endif
    return x;
}

INLINE Lanes NAME(choose)(Mask condition, Lanes yes, Lanes no)
{
    return (Lanes)((condition & (Mask)yes) | (~condition & (Mask)no));
}

/* The scalars of an array at a slice's indices. On Zen 3 these broadcasts are quicker than the gather instruction, and
 * than the compiler's insertions. */
INLINE Lanes NAME(gather)(const void *array, const uint32_t *index)
{
#if WIDTH == 256 && BITS == 32 && PLANES == 1
    const float *x = array;
    __m256 pair[4];
    for (int n = 0; n < 4; n++) {
        uint64_t two;
        memcpy(&two, index + 2 * n, 8);
        pair[n] = _mm256_blend_ps(_mm256_broadcast_ss(x + (uint32_t)two), _mm256_broadcast_ss(x + (two >> 32)), 0xAA);
    }
    return _mm256_blend_ps(_mm256_blend_ps(pair[0], pair[1], 0xCC), _mm256_blend_ps(pair[2], pair[3], 0xCC), 0xF0);
#elif BITS * PLANES == 64
    double __attribute__((vector_size(WIDTH / 8))) x = {0};
    for (int l = 0; l < HEIGHT; l += 2) { /* one load for two indices, since the loads are the limit */
        uint64_t two;
        double pair[2];
        memcpy(&two, index + l, 8);
        memcpy(pair, SCALAR(array, (uint32_t)two), 8), memcpy(pair + 1, SCALAR(array, two >> 32), 8);
        x[l] = pair[0], x[l + 1] = pair[1];
    }
    return (Lanes)x;
#else
    Lanes x = {0};
    EACH_LANE x[l] = SCALAR(array, index[l / PLANES])[l % PLANES];
    return x;
#endif
}
#define GATHER NAME(gather)

/* Passes the entries of one stage to the other ranks. */
static int NAME(pass_on)(const Splitting *s, int64_t stage, void *vector)
{
    if (!s->graphs) return 0;
    Real *ghosts = SCALAR(vector, s->places);
    const int error = s->begin(s->graphs[stage], s->unit, vector, ghosts, s->operation);
    return error ? error : s->end(s->graphs[stage], s->unit, vector, ghosts, s->operation);
}

/* Adds the ghosts of one stage to their owners' entries. */
static int NAME(collect)(const Splitting *s, int64_t stage, void *vector)
{
    if (!s->graphs) return 0;
    const Real *ghosts = SCALAR(vector, s->places);
    const int error = s->begin_back(s->graphs[stage], s->unit, ghosts, vector, s->sum);
    return error ? error : s->end_back(s->graphs[stage], s->unit, ghosts, vector, s->sum);
}

TARGET SplittingHeight NAME(skew_splitting_height);
TARGET int64_t NAME(skew_splitting_height)(void)
{
    return HEIGHT;
}

#include "splitting_sweeps.h"
#include "splitting_bicgstab.h"
#include "splitting_values.h"
