INTERFACE(

/* ---- Which unknowns can be eliminated: fields.c ---- */

/* Marks the entries that join a wave's two fields, with a nonzero real part in `own` and `ghost`, which are laid out as
 * the values are. The scales are the inverses of the diagonal, and `mirrors` has a[j, i] for each ghost entry a[i, j].
 * Only real parts are read. `cancellation` gets a number for each row: 1 if its nonsymmetric entries add up to zero,
 * down to 0 if they have one sign. `next` comes as a copy of the own block's starts. */
void skew_mark_couplings(const Csr *a, int64_t *next, const double *mirrors, double *own, double *ghost,
                         double *cancellation);

/* Chooses a maximal set of rows that have no ghost entries and none between them. `state` comes as zeros. */
enum { CHOSEN = 1, NEIGHBOUR };
void skew_independent_rows(const Csr *a, uint8_t *state);

)
