INTERFACE(

/* ---- The triangular splitting, whose format splitting.h describes: splitting*.c ---- */

typedef struct {
    int64_t rows, places;       /* the rank's rows, and with those that fill up slices */
    int64_t ghosts;
    int64_t longest;            /* a row with more entries off the diagonal has a slice to itself */
    int64_t height;             /* the rows of a slice, a power of 2 */
    int64_t stages;
    int64_t *stage_start;       /* stage s has the places from stage_start[s] to stage_start[s + 1] */
    uint32_t *place;            /* of each row, and then of each ghost */
    uint32_t *row;              /* at each place, or NO_ROW */
    uint32_t *diagonal;         /* at each place, which entry of the row is on the diagonal, or NO_ROW */
    uint32_t *lower, *upper;    /* slice s has the slots from lower[s] to lower[s + 1] in L, and likewise in U */
    uint8_t *rounds, *shuffled; /* of each slice */
    uint32_t *column;           /* of each slot, as a place */
    uint32_t *partner;          /* for the slot of l_ij, that of u_ji, or one that holds zero */
    uint8_t *unpaired;          /* for each term of U, a bit for each own u_ij that has no l_ji */
    void *value;                /* of each slot */
    void *inverse_pivot, *work; /* vectors with ghosts */
    double *factor;             /* for each row, the scalar that it was multiplied by */
    const double *scale;        /* for each own column, the real number that it was multiplied by */
    /* graphs[s] takes the entries of stage s from a vector to the other ranks' ghosts, or their sum back.
     * It is NULL on one rank. */
    Transfer *begin, *end, *begin_back, *end_back;
    const intptr_t *graphs;
    intptr_t unit, operation, sum;
} Splitting;

/* Sums over some rows of the own block, with its scales. */
typedef struct {
    double count, negligible; /* entries */
    double weight;            /* the magnitudes off the diagonal */
    double imbalance;         /* how far each row's before the diagonal are from those after it */
} Entries;

/* Adds so many rows to the sums. */
void skew_sample_entries(const Csr *a, int64_t count, Entries *e);

/* Sets `kept` for each entry of the own block that is not negligible. */
void skew_mark_entries(const Csr *a, uint8_t *kept);

/* Copies those entries. `start` comes as zeros. Returns 0 if one of the others is no longer small. */
int skew_copy_entries(const Csr *a, const uint8_t *kept, void *start, void *column, double *value);

/* All arrays come as zeros to the two functions that find the pattern. */

/* Finds `stage_start`, `places`, `place`, `row`, `lower` and `upper`. `stage` has that of each row, and then of each
 * ghost. The ghost block's pattern is symmetric across the ranks. Without scales the rows keep their order within a
 * stage. Returns the slots, or -1 if there is no memory. */
int64_t skew_order_rows(const Csr *a, const int32_t *stage, Splitting *s);

/* Finds the rest of the pattern, and the slot of each entry of the ghost block.
 * Returns 0 if there is no memory. */
int skew_link_slots(const Csr *a, const int32_t *stage, const Splitting *s, uint32_t *ghost_slot);

/* BiCGStab's vectors and scalars. The iterate is u + alpha p + omega r, and `shadow` is the first residual. */
typedef struct {
    void *u, *r, *p, *v, *t, *shadow;
    double alpha[2], beta[2], omega[2];
    /* Scalars, for this rank's part of a product y: (shadow, r), (r, r), (shadow, y), (y, r) and (y, y). */
    double sums[10];
} Bicgstab;

/* The products of BiCGStab: v from the first p, t from r - alpha v, and v from the next p. */
enum { FIRST_DIRECTION, HALF_RESIDUAL, NEXT_DIRECTION };

/* As for the sweep, there is a function of each of the following types for each precision, kind of number and
 * instruction set. Those that return an int and communicate return a transfer's error or 0. */

typedef int64_t SplittingHeight(void);

/* Scales the own block into its slots, and finds `factor`. Returns 0 if a diagonal entry is not usable. */
typedef int SplittingFill(const Splitting *s, const Csr *a, const double *left);

/* Finds the pivots. `work` comes with the sums of |a_ij - conj(a_ji)| over the ghost columns of U. */
typedef int SplittingPivots(const Splitting *s, double theta, int64_t *finite);

/* The largest component of factor * b / norm, or infinity if one is not finite. */
typedef double SplittingPeak(const Splitting *s, const double *b, double norm);

/* work = (E + L)^-1 factor * b / norm / peak. At the places without a row it comes as zeros. */
typedef int SplittingForward(const Splitting *s, const double *b, double norm, double peak);

/* x = base + norm * peak * scale * (E + U)^-1 E work. base may be NULL, or x. */
typedef int SplittingBackward(const Splitting *s, double *x, const double *base, double norm, double peak);

/* The transpose of those two, without conjugation: x = factor * M^-T scale * b. */
typedef int SplittingTransposed(const Splitting *s, const double *b, double *x);

/* One of BiCGStab's products, with the updates that come before it, and its sums. */
typedef int SplittingProduct(const Splitting *s, Bicgstab *state, int64_t product);

/* work = u + alpha p + omega r. */
typedef void SplittingIterate(const Splitting *s, const Bicgstab *state);

)
