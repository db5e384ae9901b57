INTERFACE(

/* ---- The scales that undo a choice of units: units.c ---- */

/* For the matrix with its scales: `rows` gets each row's sum of squares. Unless they are NULL, `own` and `ghost` gain
 * each column's. */
void skew_sum_squares(const Csr *a, double *rows, double *own, double *ghost);

/* A forest on the rows of the own block, in which weight[i] is w[i] / w[parent[i]] for weights with
 * w[i] a[i, j] = -w[j] conj(a[j, i]). A tree's root is its first row. */
typedef struct {
    int64_t *parent;
    double *weight;
    const double *diagonal; /* the magnitudes of the real parts */
    double least;           /* an edge is taken if |a[i, j] a[j, i]| is at least this times the diagonal entries */
    int64_t checks;         /* how many of the edges that close a cycle are still to be tested */
    int64_t skipped;        /* result: how many edges were too weak to take */
    double steepest;        /* result: the largest ratio of weights across an edge */
} Forest;

/* Joins trees along the edges among the first `rows` rows, and then makes every parent a root. Returns 0 if an edge
 * shows that there are no such weights. */
int skew_grow_forest(const Csr *a, int64_t rows, Forest *forest);

)
