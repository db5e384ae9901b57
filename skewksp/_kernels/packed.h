/* The packed form of a rank's rows of a real matrix. library.py mirrors these structs.
 *
 * A complex matrix is two such, its real and its imaginary part, so a part that is zero costs nothing.
 * Values are floats or doubles. A slice is the rows that fill 64 bytes, and a block is four slices.
 * The matrix is the sum of five pieces, and an entry goes to the first that takes it:
 *
 *   constant diagonals  One number each, and a bit a row that says whether the entry is there.
 *   other diagonals     An array each. In a skew-Hermitian matrix the diagonals +d and -d share it.
 *   windows             A term has at most one entry in each row of a slice, all within two slices' worth of
 *                       columns, so that a permutation does for a gather. It costs a byte a row and its
 *                       values. Only the widest instruction set has them.
 *   gathers             For a block that windows do not suit. Its rows are sorted by length, and a term has
 *                       one entry or a zero in each row of a slice, with a 16-bit column.
 *   the tail            What is left: the ends of long rows, far columns and ghost columns.
 *
 * A vector is padded to whole blocks, and has a block of zeros on either side. Its ghost values come next,
 * and another block. A complex vector is two such planes.
 */
#include "csr.h"

enum { MAX_DIAGONALS = 64, LOOKAHEAD = 48, PRESENT = 0x80 };
enum { WINDOWS, WINDOW_VALUES, GATHERS, TAIL, PIECES };
enum { BY_WINDOWS = 1, BY_GATHERS };

/* Row i has factor * values[i] in column i + offset, or just factor where values is NULL. */
typedef struct {
    int64_t offset;
    double factor;
    void *values;
    int64_t shared; /* whether the array is filled by the opposite diagonal */
} Diagonal;

typedef struct {
    uint32_t of[PIECES];
} Counts;

typedef struct {
    int64_t diagonal_count;
    const Diagonal *diagonals; /* by rising offset */
    uint64_t *present;         /* for each block, a word for each constant diagonal, with a bit a row */
    uint8_t *sliced;           /* how a block holds its entries off the diagonals, or 0 if it has none */
    Counts *start;             /* in such a block, slice s has what lies from start[s] to start[s + 1] */
    uint32_t *window_base;     /* a term's first column */
    uint8_t *window_column;    /* PRESENT + the column counted from there, or 0 */
    void *window_value;        /* of the entries that are present */
    uint8_t *place;            /* each row's in its sorted block */
    int16_t *gather_column;    /* counted from the block's first row */
    void *gather_value;
    uint32_t *tail_column;     /* column * 16 + row within the slice; LOOKAHEAD zeros follow the last */
    void *tail_value;
    Counts room, used;         /* what the arrays can hold, and the most that packing has asked of them */
} Packed;
