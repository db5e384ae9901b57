/* The scales that undo a choice of units: exact weights from a spanning forest, and balancing. */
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
    for (int64_t i = 0; i < rows; i++) /* a parent comes before its children */
        if (f.parent[i] != i) f.weight[i] *= f.weight[f.parent[i]], f.parent[i] = f.parent[f.parent[i]];
    *given = f;
    return 1;
}

int skew_grow_forest(const Csr *a, int64_t rows, Forest *forest)
{
    return FOR_FORMAT(a, grow, *a, rows, forest);
}
