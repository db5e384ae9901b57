/* The packed form of a rank's rows of a skew-symmetric matrix S. library.py mirrors these structs.
 *
 * Rows are taken in slices of 8. A slice is stored in one of two ways:
 *
 *   by diagonals  Its entries all lie on the matrix's few chosen diagonals. A pair of diagonals +d, -d
 *                 shares one array (8 bytes a row), or needs none where it is constant.
 *   sliced        Any other slice. Its body is padded with zeros to 8 rows of equal length, and has
 *                 16-bit columns (10 bytes an entry). Its tail lists what is left: the ends of long
 *                 rows, far columns and ghost columns (12 bytes an entry).
 *
 * Vectors are padded to whole slices, and the ghost values follow the padding.
 */
#include <stdint.h>

enum { SLICE = 8, MAX_DIAGONALS = 64, MAX_REGISTERS = 4, MAX_DEPTH = 8, LOOKAHEAD = 48 };
enum { BY_DIAGONALS, SLICED, SLICED_WITH_GHOSTS };

/* S[i, i + offset] = factor * values[min(i, i + offset)], or just factor where values is NULL. */
typedef struct {
    int64_t offset;
    double factor;
    double *values;
} Diagonal;

typedef struct {
    int64_t rows;
    int64_t diagonal_count;
    const Diagonal *diagonals; /* by rising offset */
    int64_t *body_start;       /* slice s has the entries start[s] to start[s + 1] */
    int64_t *tail_start;
    int16_t *body_column;  /* counted from the slice's first row */
    uint32_t *tail_column; /* column * SLICE + row within the slice; LOOKAHEAD zeros follow the last */
    double *body_value, *tail_value;
} Packed;

/* Whether the diagonal stays inside the rank's block on all rows from first to end. */
static inline int inside(const Packed *s, const Diagonal *d, int64_t first, int64_t end)
{
    return first + d->offset >= 0 && end + d->offset <= s->rows;
}
