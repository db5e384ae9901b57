/* The scales that undo a choice of units: weights and jumps from a spanning forest, and balancing. */
#include "csr.h"

#include <math.h>

/* An edge contradicts the weights if it is off by more than this, relative to its size. */
static const double MISMATCH = 1e-3;

SPECIALISED void sum_squares(const Csr a, double *rows, double *own, double *ghost, const int columns, const int wide,
                             const int parts)
{
    for (int64_t i = 0; i < a.rows; i++) {
        const double left = a.scale[i];
        double sum = 0;
        prefetch(a.own.value + parts * at(a.own.start, i, wide));
        FOR_ENTRIES(k, a.own, i) {
            const int64_t j = at(a.own.column, k, wide);
            const double term = square(a.own.value + parts * k, left * a.own.scale[j], parts);
            sum += term;
            if (columns) own[j] += term;
        }
        if (a.ghost.start)
            FOR_ENTRIES(k, a.ghost, i) {
                const int64_t j = at(a.ghost.column, k, wide);
                const double term = square(a.ghost.value + parts * k, left * a.ghost.scale[j], parts);
                sum += term;
                if (columns) ghost[j] += term;
            }
        rows[i] = sum;
    }
}

void skew_sum_squares(const Csr *a, double *rows, double *own, double *ghost)
{
    if (own)
        FOR_FORMAT(a, sum_squares, *a, rows, own, ghost, 1);
    else
        FOR_FORMAT(a, sum_squares, *a, rows, own, ghost, 0);
}

/* Returns the root, and gives w[row] / w[root]. It shortens the way there as it goes. */
static inline int64_t find(int64_t *parent, double *weight, int64_t row, double *ratio)
{
    *ratio = 1;
    for (int64_t up; (up = parent[row]) != row; row = parent[row]) {
        if (parent[up] != up) weight[row] *= weight[up], parent[row] = parent[up];
        *ratio *= weight[row];
    }
    return row;
}

/* Makes every parent a root. A parent comes before its children. */
static void flatten(const Forest *f, int64_t rows)
{
    for (int64_t i = 0; i < rows; i++)
        if (f->parent[i] != i) f->weight[i] *= f->weight[f->parent[i]], f->parent[i] = f->parent[f->parent[i]];
}

/* The entry in row j and column i, or NULL. */
SPECIALISED const double *mirror(const Csr *a, int64_t i, int64_t j, const int wide, const int parts)
{
    const int64_t k = find_entry(&a->own, j, i, wide);
    return k < 0 ? NULL : a->own.value + parts * k;
}

SPECIALISED int grow(const Csr a, int64_t rows, Forest *given, const int wide, const int parts)
{
    Forest f = *given;
    for (int64_t i = 0; i < rows; i++) {
        double mine, theirs;
        int64_t root = find(f.parent, f.weight, i, &mine);
        FOR_ENTRIES(k, a.own, i) {
            const int64_t j = at(a.own.column, k, wide);
            if (j >= i || (f.parent[j] == root && !f.checks)) continue;
            const int64_t other = find(f.parent, f.weight, j, &theirs);
            const double *x = a.own.value + parts * k, *y;
            if ((other == root && !f.checks) || !(y = mirror(&a, i, j, wide, parts))) continue;
            /* x y is real and negative, and w[i] / w[j] = |y / x|. */
            const double xx = square(x, 1, parts), yy = square(y, 1, parts), size = sqrt(xx) * sqrt(yy);
            if (size == 0) continue;
            if (size < f.least * f.diagonal[i] * f.diagonal[j]) {
                f.skipped += other != root;
                continue;
            }
            const double ratio = size / xx, product = x[0] * y[0] - (parts == 2 ? x[1] * y[1] : 0);
            const int skew = product < (MISMATCH - 1) * size;
            if (f.checks && (!skew || (other == root && fabs(mine - ratio * theirs) > MISMATCH * mine))) return 0;
            if (other == root) f.checks--;
            if (other == root || !skew) continue;
            f.steepest = fmax(f.steepest, ratio > 1 ? ratio : 1 / ratio);
            if (other < root)
                f.parent[root] = other, f.weight[root] = ratio * theirs / mine, mine = ratio * theirs, root = other;
            else
                f.parent[other] = root, f.weight[other] = mine / (ratio * theirs);
        }
    }
    flatten(&f, rows);
    *given = f;
    return 1;
}

int skew_grow_forest(const Csr *a, int64_t rows, Forest *forest)
{
    return FOR_FORMAT(a, grow, *a, rows, forest);
}

/* Tells whether entry k, in row i and column j, and its mirror image have a geometric mean of at least `least`, and
 * gives the moduli of both with their scales. */
SPECIALISED int is_strong(const Csr *a, int64_t k, int64_t i, int64_t j, double least, double *x, double *y,
                          const int wide, const int parts)
{
    const double *value = mirror(a, i, j, wide, parts);
    if (!value) return 0;
    *x = sqrt(square(a->own.value + parts * k, a->scale[i] * a->own.scale[j], parts));
    *y = sqrt(square(value, a->scale[j] * a->own.scale[i], parts));
    return *x * *y >= least * least;
}

SPECIALISED void survey_ratios(const Csr a, double least, double large, double *counts, const int wide,
                               const int parts)
{
    for (int64_t i = 0; i < a.rows; i++)
        FOR_ENTRIES(k, a.own, i) {
            const int64_t j = at(a.own.column, k, wide);
            double x, y;
            if (j >= i || !is_strong(&a, k, i, j, least, &x, &y, wide, parts)) continue;
            const double most = x > y ? x : y, squared = most / (x > y ? y : x);
            const int octave = squared < 0x1p254 ? ilogb(squared) / 2 : OCTAVES - 1;
            counts[(most > large) * OCTAVES + octave]++;
        }
}

void skew_survey_ratios(const Csr *a, double least, double large, double *counts)
{
    FOR_FORMAT(a, survey_ratios, *a, least, large, counts);
}

SPECIALISED void join_regions(const Csr a, const Forest f, double limit, int jumps, const int wide, const int parts)
{
    for (int64_t i = 0; i < a.rows; i++)
        FOR_ENTRIES(k, a.own, i) {
            const int64_t j = at(a.own.column, k, wide);
            if (j >= i || f.parent[j] == f.parent[i]) continue;
            double mine, theirs, x, y;
            const int64_t root = find(f.parent, f.weight, i, &mine), other = find(f.parent, f.weight, j, &theirs);
            if (other == root || !is_strong(&a, k, i, j, f.least, &x, &y, wide, parts)) continue;
            const double ratio = sqrt(x / y);
            if (jumps != (ratio > limit || ratio * limit < 1)) continue;
            const double between_roots = (jumps ? ratio : 1) * theirs / mine;
            if (other < root)
                f.parent[root] = other, f.weight[root] = between_roots;
            else
                f.parent[other] = root, f.weight[other] = 1 / between_roots;
        }
    flatten(&f, a.rows);
}

void skew_join_regions(const Csr *a, Forest *forest, double limit)
{
    for (int jumps = 0; jumps < 2; jumps++) FOR_FORMAT(a, join_regions, *a, *forest, limit, jumps);
}
