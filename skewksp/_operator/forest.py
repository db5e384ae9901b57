"""A spanning forest of a matrix's graph, in which each row has a weight relative to its tree's root.

The kernels in units.c grow it within a rank's rows, and `join_ranks` across the ranks.
"""

import numpy as np

from .._kernels.fused.assembled import AssembledMat
from .._kernels.fused.binding import Struct, address, c
from .._kernels.fused.csr import row_of_each
from .._petsc.exchange import deliver, owners_of
from .._petsc.forest import Roots


def mirrors(matrix: AssembledMat, both_ways: bool) -> tuple[np.ndarray, np.ndarray]:
    """The places of the ghost block's entries a_ij that have an a_ji, and those. Each entry that couples to a
    later rank is sent there to meet its mirror, and with `both_ways` the others too."""
    rows = matrix.rows
    assert rows.ghost is not None
    i = rows.first + row_of_each(rows.ghost)
    j = rows.ghosts[rows.ghost.column]
    sent = (j > i) | both_ways
    owners = owners_of(matrix.mat.getOwnershipRanges(), j[sent])
    comm = matrix.comm.tompi4py()
    their_j, their_i, mirror = deliver(comm, owners, i[sent], j[sent], rows.ghost.value[sent])
    # As complex numbers, pairs of indices sort and compare as one key.
    _, here, there = np.intersect1d(i + 1j * j, their_i + 1j * their_j, return_indices=True)
    return here, mirror[there]


def border_edges(matrix: AssembledMat) -> tuple[np.ndarray, ...]:
    """Those from this rank's rows i to the ghost columns j of earlier ranks: i, j, |a_ij| and |a_ji|."""
    if matrix.comm.size == 1 or (ghost := matrix.rows.ghost) is None:
        return tuple(np.zeros((4, 0), int))
    here, mirror = mirrors(matrix, both_ways=False)
    return row_of_each(ghost)[here], ghost.column[here], abs(ghost.value[here]), abs(mirror)


def at_ghosts(matrix: AssembledMat, values: np.ndarray, ghost: np.ndarray) -> np.ndarray:
    """Given each rank's own values, those of these ghost columns."""
    return matrix.halo.fetch(values)[ghost] if matrix.halo else values[:0]


class Forest:
    def __init__(self, matrix: AssembledMat, rows: int) -> None:
        """Each of the first `rows` rows starts as a tree of its own."""
        self._matrix = matrix
        self.parent = np.arange(rows, dtype=np.int64)
        self.weight = np.ones(rows)
        self.struct: Struct = c.Forest(parent=address(self.parent), weight=address(self.weight), steepest=1.0)

    def join_ranks(
        self, row: np.ndarray, ghost: np.ndarray, ratio: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """Joins the ranks' trees along these border edges, with w_i / w_j = ratio. Of the edges between two
        trees the first counts. Returns, for each row, the entry of `values` at the root of its tree."""
        matrix = self._matrix
        if matrix.comm.size == 1:
            return values[self.parent]
        first = matrix.rows.first
        root = (first + self.parent).astype(float)
        level = np.log(ratio * at_ghosts(matrix, self.weight, ghost) / self.weight[row])
        ties = np.column_stack([root[row], at_ghosts(matrix, root, ghost), level])
        roots = Roots(matrix.comm.tompi4py(), matrix.mat.getOwnershipRanges(), ties)
        tied = (roots.index - first).astype(np.int64)
        root_weight = np.ones(len(root))
        root_weight[tied] = np.exp(roots.level)
        self.weight *= root_weight[self.parent]
        values = values.copy()
        values[tied] = roots.at_parents(values[tied])
        return values[self.parent]
