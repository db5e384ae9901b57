INTERFACE(

/* ---- What a factorisation would take, from the pattern of the own block: fill.c ---- */

/* The widest level of a breadth-first search that leaves out rows longer than `longest`. `queue` has room for all
 * rows, and `seen` comes as zeros. */
int64_t skew_widest_level(const Csr *a, int64_t longest, int64_t *queue, uint8_t *seen);

/* Counts the entries below the diagonal in each column of L, for the pattern of A + A^T with row i at place[i].
 * `counts` comes as zeros. Returns their sum, which ends early once it is above `most`; or -1 if there is no memory. */
int64_t skew_count_fill(const Csr *a, const int64_t *place, int64_t most, int64_t *counts);

)
