INTERFACE(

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

/* x = base + factor * weights * v, where v is what the pending updates would make of register 0. */
typedef void Extract(double *x, const double *base, Registers *registers, int64_t rows, double factor,
                     const double *weights);

/* v = factor * weights * x, from PETSc's layout. Without weights it returns 0, and else the sum of
 * mass * |v|^2. mass may be NULL too, and so may `place`, which says where in v and mass each row is. */
typedef double Load(void *v, int64_t plane, const uint32_t *place, const double *x, int64_t rows, double factor,
                    const double *weights, const void *mass);

/* x = base + factor * weights * v, in PETSc's layout. base, place and weights may be NULL. */
typedef void Store(double *x, const double *base, const void *v, int64_t plane, const uint32_t *place, int64_t rows,
                   double factor, const double *weights);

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

)
