/* Which unknowns can be eliminated.
 *
 * The strength of an entry is -a[i, j] a[j, i] / (a[i, i] a[j, j]), which no choice of units changes. It is positive
 * where the matrix is skew, and negative in a mass matrix.
 */
#include "csr.h"

/* A coupling is at least this share of its row's strongest. The Coriolis force and slow advection are skew too, but
 * lie within a field, and are weaker than the wave. */
static const double SHARE = 1.0 / 16;
/* An entry is nonsymmetric if its mirror image differs by this share. */
static const double ASYMMETRY = 0.01;

/* a[j, i] in the own block. The rows i come in order, so the search goes on from where it last ended in row j. */
SPECIALISED double own_mirror(const Block own, int64_t *next, int64_t i, int64_t j, const int wide, const int parts)
{
    const int64_t end = at(own.start, j + 1, wide);
    while (next[j] < end && at(own.column, next[j], wide) < i) next[j]++;
    return next[j] < end && at(own.column, next[j], wide) == i ? own.value[parts * next[j]++] : 0;
}

SPECIALISED void mark_couplings(const Csr a, int64_t *next, const double *mirrors, double *marks[2],
                                double *cancellation, const int wide, const int parts)
{
    const Block blocks[2] = {a.own, a.ghost};
    const int count = a.ghost.start ? 2 : 1;
    for (int64_t i = 0; i < a.rows; i++) {
        const double mine = a.scale[i];
        double skew = 0, symmetric = 0, sum = 0, size = 0;
        for (int ghost = 0; ghost < count; ghost++)
            FOR_ENTRIES(k, blocks[ghost], i) {
                const int64_t j = at(blocks[ghost].column, k, wide);
                const double entry = blocks[ghost].value[parts * k], theirs = blocks[ghost].scale[j];
                const double mirror = ghost ? mirrors[k] : own_mirror(a.own, next, i, j, wide, parts);
                const double strength = !ghost && j == i ? 0 : -(entry * mine) * (mirror * theirs);
                marks[ghost][parts * k] = strength;
                skew = strength > skew ? strength : skew;
                symmetric = -strength > symmetric ? -strength : symmetric;
                /* The entry if it is not symmetric, or else 0. */
                const double excess = fabs(entry - copysign(1, mine * theirs) * mirror) - ASYMMETRY * fabs(entry);
                const double counted = entry * (0.5 + copysign(0.5, excess));
                sum += counted;
                size += fabs(counted);
            }
        /* A coupling also has to outweigh the mass matrix. */
        const double least = fmax(SHARE * skew, symmetric);
        for (int ghost = 0; ghost < count; ghost++)
            FOR_ENTRIES(k, blocks[ghost], i) marks[ghost][parts * k] = marks[ghost][parts * k] > least;
        cancellation[i] = size > 0 ? 1 - fabs(sum) / size : 0;
    }
}

void skew_mark_couplings(const Csr *a, int64_t *next, const double *mirrors, double *own, double *ghost,
                         double *cancellation)
{
    double *marks[2] = {own, ghost};
    FOR_FORMAT(a, mark_couplings, *a, next, mirrors, marks, cancellation);
}

void skew_independent_rows(const Csr *a, uint8_t *state)
{
    const int wide = (int)a->wide;
    for (int64_t i = 0; i < a->rows; i++) {
        int is_free = !state[i] && !(a->ghost.start && at(a->ghost.start, i + 1, wide) > at(a->ghost.start, i, wide));
        FOR_ENTRIES(k, a->own, i) is_free &= state[at(a->own.column, k, wide)] != CHOSEN;
        if (!is_free) continue;
        FOR_ENTRIES(k, a->own, i) state[at(a->own.column, k, wide)] = NEIGHBOUR;
        state[i] = CHOSEN;
    }
}
