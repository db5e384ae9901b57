/* Single passes over a matrix as PETSc holds it. */
#include "csr.h"

#include <math.h>

enum { TABLE_BITS = 12 };

/* The random vector is a table, indexed by a hash of the global index. */
static inline const float *drawn(const float *table, int64_t index)
{
    return table + 2 * ((uint32_t)index * 2654435761u >> (32 - TABLE_BITS));
}

SPECIALISED void take(const double *value, const float *u, double sum[2], double *squares, const int parts)
{
    sum[0] += value[0] * u[0], *squares += value[0] * value[0];
    if (parts == 1) return;
    sum[0] -= value[1] * u[1], *squares += value[1] * value[1];
    sum[1] += value[0] * u[1] + value[1] * u[0];
}

SPECIALISED void survey(const Csr a, int64_t first, const int64_t *ghosts, const float *table, double *diagonal,
                        Survey *result, const int wide, const int parts)
{
    Survey s = {0, 0, 0, -INFINITY, -INFINITY, -INFINITY, -INFINITY};
    double lost = 0;
    for (int64_t i = 0; i < a.rows; i++) {
        double sum[2] = {0}, middle[2] = {0}, squares = 0;
        prefetch(a.own.value + parts * at(a.own.start, i, wide));
        FOR_ENTRIES(k, a.own, i) {
            const int64_t j = at(a.own.column, k, wide);
            if (j != i)
                take(a.own.value + parts * k, drawn(table, first + j), sum, &squares, parts);
            else
                for (int p = 0; p < parts; p++) middle[p] += a.own.value[parts * k + p];
        }
        if (a.ghost.start)
            FOR_ENTRIES(k, a.ghost, i)
                take(a.ghost.value + parts * k, drawn(table, ghosts[at(a.ghost.column, k, wide)]), sum, &squares, parts);
        const float *u = drawn(table, first + i);
        const double term = u[0] * sum[0] + u[1] * sum[1], total = s.excess + term, taken = total - s.excess;
        lost += (s.excess - (total - taken)) + (term - taken), s.excess = total; /* Knuth's two-sum */
        s.diagonal_only += squares == 0;
        squares += middle[0] * middle[0] + middle[1] * middle[1];
        s.squares += squares;
        s.least = -squares > s.least ? -squares : s.least, s.most = squares > s.most ? squares : s.most;
        s.low = -middle[0] > s.low ? -middle[0] : s.low, s.high = middle[0] > s.high ? middle[0] : s.high;
        if (diagonal) diagonal[i] = middle[0];
    }
    s.excess += lost;
    *result = s;
}

void skew_survey(const Csr *a, int64_t first, const int64_t *ghosts, const float *table, double *diagonal, Survey *s)
{
    FOR_FORMAT(a, survey, *a, first, ghosts, table, diagonal, s);
}

SPECIALISED double square(const double *value, double factor, const int parts)
{
    const double re = factor * value[0], im = parts == 2 ? factor * value[1] : 0;
    return re * re + im * im;
}

SPECIALISED void balance(const Csr a, double factor, double *rows, double *const columns[2], const int wide,
                         const int parts)
{
    const Block blocks[2] = {a.own, a.ghost};
    for (int64_t i = 0; i < a.rows; i++) {
        double sum = 0;
        for (int b = 0; rows && b < 2 && blocks[b].start; b++)
            FOR_ENTRIES(k, blocks[b], i)
                sum += square(blocks[b].value + parts * k, factor, parts) * blocks[b].scale[at(blocks[b].column, k, wide)];
        if (rows) rows[i] = sum;
        const double weight = sum > 0 ? 1 / sum : 1;
        for (int b = 0; columns[0] && b < 2 && blocks[b].start; b++)
            FOR_ENTRIES(k, blocks[b], i)
                columns[b][at(blocks[b].column, k, wide)] += square(blocks[b].value + parts * k, factor, parts) * weight;
    }
}

void skew_balance(const Csr *a, double factor, double *rows, double *own, double *ghost)
{
    double *const columns[2] = {own, ghost};
    FOR_FORMAT(a, balance, *a, factor, rows, columns);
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
