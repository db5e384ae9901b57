/* Single passes over a matrix as PETSc holds it. */
#include "csr.h"

#include <math.h>

enum { TABLE_BITS = 12 };

/* The random vector is a table, indexed by a hash of the global index. */
static inline const float *drawn(const float *table, int64_t index)
{
    return table + 2 * ((uint32_t)index * 2654435761u >> (32 - TABLE_BITS));
}

SPECIALISED void take(const double *value, double scale, const float *u, double sum[2], double *squares, const int parts)
{
    const double re = scale * value[0], im = parts == 2 ? scale * value[1] : 0;
    sum[0] += re * u[0], *squares += re * re;
    if (parts == 1) return;
    sum[0] -= im * u[1], *squares += im * im;
    sum[1] += re * u[1] + im * u[0];
}

#define WIDEN(low, high, value) low = -(value) > low ? -(value) : low, high = (value) > high ? (value) : high

SPECIALISED void survey(const Csr a, int64_t first, const int64_t *ghosts, const float *table, double *diagonal,
                        double *rest, Survey *result, const int scaled, const int wide, const int parts)
{
    const double none = -INFINITY;
    Survey s = {0, 0, 0, none, none, none, none, none, none, none, none};
    double lost = 0;
#define SCALE(block) (scaled ? a.scale[i] * a.block.scale[j] : 1)
    for (int64_t i = 0; i < a.rows; i++) {
        double sum[2] = {0}, middle[2] = {0}, squares = 0;
        if (scaled && a.scale[i] == 0) continue;
        prefetch(a.own.value + parts * at(a.own.start, i, wide));
        FOR_ENTRIES(k, a.own, i) {
            const int64_t j = at(a.own.column, k, wide);
            if (j != i)
                take(a.own.value + parts * k, SCALE(own), drawn(table, first + j), sum, &squares, parts);
            else
                for (int p = 0; p < parts; p++) middle[p] += SCALE(own) * a.own.value[parts * k + p];
        }
        if (a.ghost.start)
            FOR_ENTRIES(k, a.ghost, i) {
                const int64_t j = at(a.ghost.column, k, wide);
                take(a.ghost.value + parts * k, SCALE(ghost), drawn(table, ghosts[j]), sum, &squares, parts);
            }
        const float *u = drawn(table, first + i);
        const double term = u[0] * sum[0] + (parts == 2 ? u[1] * sum[1] : 0);
        const double total = s.excess + term, taken = total - s.excess;
        lost += (s.excess - (total - taken)) + (term - taken), s.excess = total; /* Knuth's two-sum */
        const double pivot = middle[0] * middle[0] + middle[1] * middle[1], all = squares + pivot;
        s.squares += all;
        WIDEN(s.low, s.high, middle[0]);
        if (squares != 0)
            WIDEN(s.least, s.most, all), WIDEN(s.least_pivot, s.most_pivot, pivot);
        else if (pivot != 0)
            WIDEN(s.least_alone, s.most_alone, pivot), s.uncoupled++;
        if (diagonal) memcpy(diagonal + parts * i, middle, parts * sizeof(double)), rest[i] = squares;
    }
#undef SCALE
    s.excess += lost;
    *result = s;
}

void skew_survey(const Csr *a, int64_t first, const int64_t *ghosts, const float *table, double *diagonal, double *rest,
                 Survey *s)
{
    if (a->scale)
        FOR_FORMAT(a, survey, *a, first, ghosts, table, diagonal, rest, s, 1);
    else
        FOR_FORMAT(a, survey, *a, first, ghosts, table, diagonal, rest, s, 0);
}

static double size_of(const Csr *a, int64_t k)
{
    return fabs(a->own.value[a->parts * k]) + (a->parts == 2 ? fabs(a->own.value[2 * k + 1]) : 0);
}

/* An entry up to this share of its row's diagonal, as rounding leaves in a flow along the grid, makes no fill. */
static double negligible(const Csr *a, int64_t i)
{
    const int64_t k = find_entry(&a->own, i, i, (int)a->wide);
    return k < 0 ? 0 : 1e-10 * size_of(a, k);
}

/* A row that gets fill shows it within so many eliminations. Without a limit, a dense row would take long. */
enum { MOST_PIVOTS = 256 };

static int fills(const Csr *a, int64_t i)
{
    const int wide = (int)a->wide;
    const double small = negligible(a, i);
    int pivots = 0;
    FOR_ENTRIES(k, a->own, i) {
        const int64_t pivot = at(a->own.column, k, wide), end = at(a->own.start, pivot + 1, wide);
        if (pivot >= i || pivots == MOST_PIVOTS) break;
        if (size_of(a, k) <= small) continue;
        pivots++;
        const double their_small = negligible(a, pivot);
        for (int64_t theirs = end - 1; theirs >= at(a->own.start, pivot, wide); theirs--) {
            const int64_t j = at(a->own.column, theirs, wide);
            if (j <= pivot) break;
            if (size_of(a, theirs) > their_small && find_entry(&a->own, i, j, wide) < 0) return 1;
        }
    }
    return 0;
}

int64_t skew_sample_fill(const Csr *a, int64_t count)
{
    int64_t found = 0;
    for (int64_t n = 0; a->rows && n < count; n++) found += fills(a, sampled_row(a->rows, count, n));
    return found;
}

SPECIALISED void adjoin(const Csr a, void *start, void *column, double *value, const int wide, const int parts)
{
    /* start[j + 1] counts column j, then marks where its next entry goes, and so ends up at its end. */
    for (int64_t k = 0, stop = at(a.own.start, a.rows, wide); k < stop; k++) {
        const int64_t j = at(a.own.column, k, wide) + 1;
        exchange(start, j, at(start, j, wide) + 1, wide);
    }
    for (int64_t j = 1, sum = 0; j <= a.columns; j++) sum += exchange(start, j, sum, wide);
    for (int64_t i = 0; i < a.rows; i++)
        FOR_ENTRIES(k, a.own, i) {
            const int64_t j = at(a.own.column, k, wide) + 1, place = exchange(start, j, at(start, j, wide) + 1, wide);
            exchange(column, place, i, wide);
            for (int p = 0; p < parts; p++) value[parts * place + p] = (p ? -1 : 1) * a.own.value[parts * k + p];
        }
}

void skew_adjoin(const Csr *a, void *start, void *column, double *value)
{
    FOR_FORMAT(a, adjoin, *a, start, column, value);
}
