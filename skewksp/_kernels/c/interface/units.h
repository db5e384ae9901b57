INTERFACE(

/* ---- The scales that undo a choice of units: units.c ---- */

/* For the matrix with its scales: `rows` gets each row's sum of squares. Unless they are NULL, `own` and `ghost` gain
 * each column's. */
void skew_sum_squares(const Csr *a, double *rows, double *own, double *ghost);

/* A forest on the rows of the own block, in which weight[i] is w[i] / w[parent[i]]. A tree's root is its first row. */
typedef struct {
    int64_t *parent;
    double *weight;
    const double *diagonal; /* the magnitudes of the real parts */
    double least;           /* an edge is taken if |a[i, j] a[j, i]| is at least this times the diagonal entries */
    int64_t checks;         /* how many of the edges that close a cycle are still to be tested */
    int64_t skipped;        /* result: how many edges were too weak to take */
    double steepest;        /* result: the largest ratio of weights across an edge */
} Forest;

/* For weights with w[i] a[i, j] = -w[j] conj(a[j, i]). Joins trees along the edges among the first `rows` rows, and then
 * makes every parent a root. Returns 0 if an edge shows that there are no such weights. */
int skew_grow_forest(const Csr *a, int64_t rows, Forest *forest);

/* The next two are for the matrix with its scales. An edge counts if sqrt |a[i, j] a[j, i]| is at least `least`, and its
 * ratio is sqrt |a[i, j] / a[j, i]| or the inverse of that, whichever is at least 1. */
enum { OCTAVES = 128 };

/* Adds each edge with a ratio from 2^n to 2^(n + 1) to counts[n], or to counts[OCTAVES + n] if it has an entry above
 * `large`. */
void skew_survey_ratios(const Csr *a, double least, double large, double *counts);

/* Joins trees with w[i] = w[j] along the edges whose ratio is at most `limit`, and after that with
 * w[i] / w[j] = sqrt |a[i, j] / a[j, i]| along the others. It then makes every parent a root. Of the forest's further
 * fields it reads only `least`. */
void skew_join_regions(const Csr *a, Forest *forest, double limit);

)
