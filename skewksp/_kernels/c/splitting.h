/* The format of a Splitting, which holds A = I + L + U and the pivots E of M = (E + L) E^-1 (E + U).
 *
 * The rows of all ranks are in one order: by stage, then by rank, then by index. No entry joins two ranks' rows of the
 * same stage, so the ranks work on a stage at once. L has the entries whose column comes before their row.
 *
 * A rank stores its rows in another order, which gives the same L and U: by stage, by level in the graph of
 * dependencies, and by length. A row's position there is its place. The ghosts' places follow the last row's.
 * Vectors are indexed by place, with the two parts of a complex number side by side.
 *
 * A slice is as many consecutive places as a vector register holds. In each triangle it has as many terms as its longest
 * row has entries, and a term has a slot for each row:
 *
 *     slot    lower[s] + 0  1  2  3 | 4  5  6  7 | 8  9  10 11
 *     row                a  b  c  d | a  b  c  d | .  .  c  d       . has the value 0, and its own row as column
 *
 * A row's own entries come in the order of the CSR matrix, and then those in ghost columns. All slots of L come before
 * those of U. One slot of zero follows, and then the partners of L's entries in ghost columns.
 *
 * Levels are not padded. A slice may hold rows of several, and is CHAINED if one of its rows needs another. Such a slice
 * is solved row by row. In one dimension all are.
 */
#pragma once
#include "csr.h"

#define NO_ROW UINT32_MAX

/* The bits of a slice's kind. Unless it is SHUFFLED, each of its rows of the CSR matrix has the entries of L, then
 * the diagonal's, and then those of U. */
enum { CHAINED = 1, SHUFFLED = 2 };

/* How many places ahead a pass by places asks for the rows of the CSR matrix, which no processor foresees. */
enum { ROWS_AHEAD = 16 };
