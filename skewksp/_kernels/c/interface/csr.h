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

)
