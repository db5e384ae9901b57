/* Which entries of the own block the splitting keeps, and whether their order will do. The matrix has its scales. */
#include "splitting.h"

/* Assembly leaves zeros, or their rounding errors, wherever two unknowns share an element but no term. Such an entry is
 * below the first figure both after balancing and beside its row. Above the second it can no longer be left out. */
static const double NEGLIGIBLE = 1e-13, SIGNIFICANT = 1e-9;

SPECIALISED double weight_of(const Csr *a, int64_t i, int64_t k, const int wide, const int parts)
{
    return magnitude(a->own.value + parts * k, parts) * a->scale[i] * a->own.scale[at(a->own.column, k, wide)];
}

SPECIALISED double size_of_row(const Csr *a, int64_t i, const int wide, const int parts)
{
    double sum = 0;
    FOR_ENTRIES(k, a->own, i) sum += magnitude(a->own.value + parts * k, parts);
    return sum;
}

SPECIALISED int is_negligible(const Csr *a, int64_t i, int64_t k, double size, const int wide, const int parts)
{
    return (magnitude(a->own.value + parts * k, parts) <= NEGLIGIBLE * size) &
           (weight_of(a, i, k, wide, parts) <= NEGLIGIBLE) & (at(a->own.column, k, wide) != i);
}

SPECIALISED void sample(const Csr a, int64_t count, Entries *e, const int wide, const int parts)
{
    for (int64_t n = 0; n < count; n++) {
        const int64_t i = sampled_row(a.rows, count, n);
        const double size = size_of_row(&a, i, wide, parts);
        double side[2] = {0};
        FOR_ENTRIES(k, a.own, i) {
            const int64_t j = at(a.own.column, k, wide);
            if (j != i) side[j > i] += weight_of(&a, i, k, wide, parts);
            e->count++, e->negligible += is_negligible(&a, i, k, size, wide, parts);
        }
        e->weight += side[0] + side[1], e->imbalance += fabs(side[0] - side[1]);
    }
}

void skew_sample_entries(const Csr *a, int64_t count, Entries *e)
{
    FOR_FORMAT(a, sample, *a, count, e);
}

SPECIALISED void mark(const Csr a, uint8_t *kept, const int wide, const int parts)
{
    for (int64_t i = 0; i < a.rows; i++) {
        const double size = size_of_row(&a, i, wide, parts);
        FOR_ENTRIES(k, a.own, i) kept[k] |= !is_negligible(&a, i, k, size, wide, parts);
    }
}

void skew_mark_entries(const Csr *a, uint8_t *kept)
{
    FOR_FORMAT(a, mark, *a, kept);
}

SPECIALISED int copy(const Csr a, const uint8_t *kept, void *start, void *column, double *value, const int wide,
                     const int parts)
{
    int complete = 1;
    for (int64_t i = 0, next = 0; i < a.rows; i++) {
        FOR_ENTRIES(k, a.own, i) {
            exchange(column, next, at(a.own.column, k, wide), wide);
            memcpy(value + parts * next, a.own.value + parts * k, parts * sizeof *value);
            next += kept[k], complete &= kept[k] | (weight_of(&a, i, k, wide, parts) <= SIGNIFICANT);
        }
        exchange(start, i + 1, next, wide);
    }
    return complete;
}

int skew_copy_entries(const Csr *a, const uint8_t *kept, void *start, void *column, double *value)
{
    return FOR_FORMAT(a, copy, *a, kept, start, column, value);
}
