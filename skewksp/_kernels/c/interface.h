/* All that Python sees of the kernels. They use neither PETSc, MPI nor Python.
 *
 * The library carries this text (interface.c), and fused/binding.py makes its structs, constants and signatures from
 * it on loading. So the two sides cannot differ. The binding reads enums, structs, functions and types of functions,
 * made of the numbers in its table and of pointers. It refuses anything else.
 */
#pragma once
#include <stdint.h>

#ifndef INTERFACE
#define INTERFACE(...) __VA_ARGS__
#endif

INTERFACE(

/* ---- A rank's rows of an AIJ matrix as PETSc holds them, and single passes over them: csr.c, checksum.c ---- */

typedef struct {
    const void *start, *column; /* NULL if there is no such block */
    const double *value;
    const double *scale; /* one factor a column, or NULL */
} Block;

typedef struct {
    int64_t wide;  /* whether indices have 64 bits */
    int64_t parts; /* doubles an entry: 1, or 2 if complex */
    int64_t rows, columns;
    Block own, ghost;
    const double *scale; /* one factor a row, or NULL if there are none for the columns either */
} Csr;

/* Of so many bytes. */
uint64_t skew_checksum(const uint8_t *data, int64_t bytes);

/* Of all values but the diagonal's real part. */
uint64_t skew_checksum_but_for_shift(const Csr *a);

/* What one pass shows of the split into a Hermitian and a skew-Hermitian part. A row is coupled if it has an entry
 * off the diagonal, and uncoupled if it has only the diagonal one. The sums come first. The rest are maxima, so the
 * first of each pair is negated. */
typedef struct {
    double squares;                     /* of all entries */
    double excess;                      /* Re(u^H A u) without the main diagonal, for a random u */
    double uncoupled;                   /* how many such rows there are */
    double low, high;                   /* the diagonal's real part */
    double least, most;                 /* the squares of a coupled row */
    double least_alone, most_alone;     /* the same for an uncoupled row */
    double least_pivot, most_pivot;     /* the squared modulus of a coupled row's diagonal entry */
} Survey;

/* For the matrix with its scales, and without the rows whose scale is 0. `first` and `ghosts` give the columns'
 * global indices. Unless they are NULL, `diagonal` gets its scalars and `rest` each row's other squares. */
void skew_survey(const Csr *a, int64_t first, const int64_t *ghosts, const float *table, double *diagonal, double *rest,
                 Survey *s);

/* What tells one set of values from another. A row's size is the sum of its entries' magnitudes. */
typedef struct {
    double diagonal, all;                    /* the sums of the magnitudes, in a sample of the rows */
    uint64_t lone_checksum;                  /* of the rows whose size is that of one entry */
    int64_t alike;                           /* whether each row's size is within a factor of 4 of that in `sizes` */
} Look;

/* `sizes` has the first 16 bits of each row's size. With `store` they are written. */
void skew_look(const Csr *a, uint16_t *sizes, int64_t store, Look *look);

/* How many of `count` rows, evenly spread, lack an entry that Gaussian elimination would put into them. Stored zeros
 * put none. */
int64_t skew_sample_fill(const Csr *a, int64_t count);

/* The conjugate transpose of the own block, without its scales. `start` comes as zeros. */
void skew_adjoin(const Csr *a, void *start, void *column, double *value);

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

/* ---- What a factorisation would take, from the pattern of the own block: fill.c ---- */

/* The widest level of a breadth-first search that leaves out rows longer than `longest`. `queue` has room for all
 * rows, and `seen` comes as zeros. */
int64_t skew_widest_level(const Csr *a, int64_t longest, int64_t *queue, uint8_t *seen);

/* Counts the entries below the diagonal in each column of L, for the pattern of A + A^T with row i at place[i].
 * `counts` comes as zeros. Returns their sum, which ends early once it is above `most`; or -1 if there is no memory. */
int64_t skew_count_fill(const Csr *a, const int64_t *place, int64_t most, int64_t *counts);

/* ---- The red-black order: colouring.c ---- */

/* Labels the rows by the own block. Returns 0 if two colours are too few. `state` comes as zeros. */
int skew_join(const Csr *a, uint32_t *label, uint8_t *state);

/* Turns the labels into places: the red rows from 0 on, and the black ones from the result on, which is a multiple
 * of `block`. Rows without neighbours keep the colours in step, so that a grid's diagonals stay diagonals. */
int64_t skew_number(int64_t rows, uint32_t *label, const uint8_t *state, int64_t block);

/* Copies the nonzeros of the ghost block, or the own block's off the diagonal, to their places. For the own block
 * it returns how far a column can be from its row, if both are counted within their colours. */
int64_t skew_reorder(const Csr *a, int64_t ghost, const uint32_t *place, int64_t half, void *start, void *column,
                     double *value);

/* ---- The packed matrix, whose format packed.h describes: pack.c ---- */

enum { MAX_DIAGONALS = 64, MAX_DENSE = 32, LOOKAHEAD = 48 };
enum { GATHERS, TAIL, PIECES };

/* Row i has factor * values[i] in column i + offset, or just factor where values is NULL. */
typedef struct {
    int64_t offset;
    double factor;
    void *values;
    int64_t shared; /* whether the array is filled by the opposite diagonal */
} PackedDiagonal;

typedef struct {
    uint32_t of[PIECES];
} Counts;

typedef struct {
    int64_t diagonal_count;
    const PackedDiagonal *diagonals; /* by rising offset */
    uint64_t *present;         /* for each block, a word for each constant diagonal, with a bit a row */
    int64_t dense_column[MAX_DENSE]; /* where each is in a vector */
    void *dense_value[MAX_DENSE];    /* they come to skew_pack as zeros */
    uint32_t *dense_present;   /* for each block, with a bit a dense column; NULL if there are none */
    const uint8_t *dense_of;   /* for each entry of a vector, 1 + the number of its dense column, or 0 */
    uint8_t *sliced;           /* whether a block has gathers or a tail */
    Counts *start;             /* in such a block, slice s has what lies from start[s] to start[s + 1] */
    uint8_t *place;            /* each row's in its sorted block */
    int16_t *gather_column;    /* counted from the block's first row */
    void *gather_value;
    uint32_t *tail_column;     /* column * 16 + row within the slice; LOOKAHEAD zeros follow the last */
    void *tail_value;
    Counts room, used;         /* what the arrays can hold, and the most that packing has asked of them */
} Packed;

typedef struct {
    int64_t single;  /* whether values are floats */
    int64_t skew;    /* whether to drop the main diagonal's real part */
    double factor;   /* for all entries */
    int64_t reach;   /* result: how far from its row an own column can be, off the diagonals */
    uint8_t *halo_blocks;    /* result: whether a block has ghost columns */
    /* skew_pack's room for the entries of any block: what the diagonals have not taken, in place and as a list. */
    double *left, *value;
    uint32_t *column;
} Packing;

/* Fills one Packed for each part, whose diagonals have been chosen. Returns 0 if one has too little room, and
 * -1 if there is no memory. */
int skew_pack(const Csr *a, Packing *job, Packed *packed);

/* ---- The sweep of a Krylov process: sweep.c ---- */

enum { MAX_REGISTERS = 4, MAX_DEPTH = 8, MAX_WEIGHTS = 2 * MAX_REGISTERS * (MAX_DEPTH + MAX_REGISTERS) };

/* A method's pending updates. `vector` lists `depth` vectors of the process, then the `count` registers. Each term is
 * four scalars (i, keep, j, factor), for register i = keep * register i + factor * vector[j]. */
typedef struct {
    int64_t depth, count;
    int64_t plane; /* from a vector's real part to its imaginary part */
    void *vector[MAX_DEPTH + MAX_REGISTERS];
    int64_t term_count;
    const double *terms;
    double weight[MAX_WEIGHTS]; /* room for all terms as one matrix, in the sweep's precision */
} Registers;

/* The exchange of ghost values. The caller supplies the two halves of the transfer, with their arguments. */
typedef int Transfer(intptr_t graph, intptr_t unit, const void *from, void *to, intptr_t operation);
typedef struct {
    Transfer *begin, *end;
    intptr_t graph, unit, operation;
    int64_t sent, received;
    void *outbox, *inbox;
    /* Value s is the vector's entry index[s], or with weights a sum over the places start[s] to start[s + 1]. */
    const int64_t *index, *start;
    const double *weight;
} Exchange;

typedef struct {
    int64_t rows, columns;           /* padded */
    int64_t row_plane, column_plane; /* as in Registers */
    int64_t reach;                   /* how far from its row an own column can be */
    int64_t half;                    /* in red-black order, the first black row; else 0 */
    const Packed *packed;            /* NULL if the caller forms the product... */
    const double *product;           /* ...and leaves it here, in PETSc's layout */
    const void *mass;                /* a diagonal D, or NULL for I */
    Exchange halo;
} Operator;

/* next = a D^-1 A current + b previous + c extra, after the registers' updates. next may be previous, and the
 * last two may be NULL. Before all that, current loses i * kappa * previous. */
typedef struct {
    void *current;
    const void *previous, *extra;
    void *next;
    double a, b, c_real, c_imag, kappa;
    int64_t unmeasured; /* whether the sums are not wanted */
    int64_t register_set_count;
    Registers **register_sets;
    double sums[4]; /* results, in D's inner product: |next|^2, and if complex Im (extra, next) and |extra|^2 */
} Step;

/* A piece of a step, on the rows from first to end, which are whole blocks. */
enum { ROWS, CORRECT, SEND, RECEIVE };
typedef struct {
    int64_t kind, step, first, end;
} Task;

/* How many of baseline and avx2 this processor runs. */
int skew_instruction_sets(void);

/* There is a function of each of the following types for each precision, kind of number and instruction set. Their
 * names are like skew_sweep_32_1_avx2: the type, the bits of a real number, the real numbers in a scalar, the set. */

/* Makes `count` steps, `depth` at a time: that is how many the tasks cover. Returns a transfer's error or 0. */
typedef int Sweep(const Operator *op, Step *steps, int64_t count, const Task *tasks, int64_t task_count, int64_t depth);

/* Applies the pending updates now. */
typedef void Update(Registers *registers, int64_t rows);

/* v = factor * weights * x, from PETSc's layout. Without weights it returns 0, and else the sum of
 * mass * |v|^2. mass may be NULL too, and so may `place`, which says where in v and mass each row is. */
typedef double Load(void *v, int64_t plane, const uint32_t *place, const double *x, int64_t rows, double factor,
                    const double *weights, const void *mass);

/* x = base + factor * weights * v, in PETSc's layout. base, place and weights may be NULL. */
typedef void Store(double *x, const double *base, const void *v, int64_t plane, const uint32_t *place, int64_t rows,
                   double factor_re, double factor_im, const double *weights);

/* ---- Steps of the Lanczos process with real coefficients: lanczos.c ---- */

/* Adds up the blocks of a Vec, which are the ranks' sums. */
typedef int AddUp(intptr_t vec, double *sums);

typedef struct {
    Sweep *sweep;
    const Operator *op;
    Step *step;                /* its sets of registers are updated by the first sweep */
    const Task *tasks[2];      /* the sweeps take these in turn */
    int64_t task_count[2], sweeps;
    AddUp *add_up;             /* NULL on one rank */
    intptr_t vec;
    int64_t depth;
    void *vector[MAX_DEPTH];   /* a ring, whose vectors are not normalised */
    double shift;              /* what the operator has on its diagonal besides S */
    double length[MAX_DEPTH];  /* result: the new vectors' norms */
} Lanczos;

/* Appends factor * S w_k + gamma * w_{k-1} `count` times, each time with the last norm for gamma. w_k is at `head`,
 * and it and w_{k-1} have the two norms. It ends early at a norm that is 0 or not finite. Returns a transfer's error
 * or 0. */
int skew_lanczos(Lanczos *l, int64_t count, int64_t head, double factor, double gamma, double norm, double before);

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
