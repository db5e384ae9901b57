/* The packed form of a rank's rows of a real matrix.
 *
 * A complex matrix is two such, its real and its imaginary part, so a part that is zero costs nothing.
 * Values are floats or doubles. A slice is the rows that fill 64 bytes, and a block is four slices.
 * The matrix is the sum of five pieces, and an entry goes to the first that takes it:
 *
 *   constant diagonals  One number each, and a bit a row that says whether the entry is there.
 *   other diagonals     An array each. In a skew-Hermitian matrix the diagonals +d and -d share it.
 *   dense columns       An array each, and a bit a block that says whether it has entries there.
 *   gathers             A block's rows are sorted by length, and a term has one entry or a zero in each row of a
 *                       slice, with a 16-bit column.
 *   the tail            What is left: the ends of long rows, far columns and ghost columns. A slice's entries come row
 *                       by row, and a dense row's are added up in double precision.
 *
 * A vector is padded to whole blocks, and has a block of zeros on either side. Its ghost values come next,
 * and another block. A complex vector is two such planes.
 */
#pragma once
#include "interface.h"
