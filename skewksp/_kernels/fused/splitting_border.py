"""The entries that join a rank's rows to other ranks', and the stages that put all rows in one order."""

import numpy as np
from petsc4py import PETSc

from ..._petsc.exchange import broadcast, deliver, owners_of, star_forest
from ..._petsc.mat import CsrBlock
from ..._petsc.vectors import anywhere, largest
from .csr import Rows, row_of_each, starts_of

#: The ranks of a group in `_precedence`. Larger groups save iterations, but choosing the stages may take a
#: round of messages for each member.
_GROUP = 16


def _precedence(ranks: np.ndarray) -> np.ndarray:
    """For each rank, a number that is lower if it chooses its stages earlier.

    Within a group the higher ranks choose first, so that the rows that go last are those that a rank has last
    anyway. The groups go by their numbers' bits in reverse, which leaves no long chain of ranks that wait.
    """
    group, member = np.divmod(ranks, _GROUP)
    bits = np.arange(32)
    return (group[:, None] >> bits & 1) @ (1 << bits[::-1]) * _GROUP - member


class Border:
    """The ghost block's pattern, made symmetric: if a rank has an entry (i, j), then j's owner has (j, i)."""

    def __init__(self, comm: PETSc.Comm, rows: Rows) -> None:
        assert rows.ghost is not None
        self._comm = comm
        self._count = rows.count
        world = comm.tompi4py()
        row = row_of_each(rows.ghost)
        # Sent by column, the entries arrive in sorted runs, which a stable sort merges quickly.
        order = np.argsort(rows.ghost.column, kind="stable")
        column = rows.ghosts[rows.ghost.column[order]]
        owners = owners_of(rows.ranges, column)
        their_rows, their_columns = deliver(world, owners, column, row[order] + rows.first)
        # Not rows.ghosts, where a column stays when MatZeroRows has removed its entries.
        ghosts = np.union1d(column, their_columns)
        keys = np.append(
            row * len(ghosts) + np.searchsorted(ghosts, rows.ghosts)[rows.ghost.column],
            (their_rows - rows.first) * len(ghosts) + np.searchsorted(ghosts, their_columns),
        )
        entries, _, position = np.unique(keys, return_index=True, return_inverse=True)
        #: Each entry's row and ghost, in the order of a CSR matrix.
        self.row, self.ghost = np.divmod(entries, max(len(ghosts), 1))
        #: Each ghost's rank.
        self.owners = owners_of(rows.ranges, ghosts)
        self._stored = position[: len(row)].copy()
        # What one rank lists by row and then by column, the other lists by column and then by row.
        owner = self.owners[self.ghost]
        partner = np.empty(len(entries), np.int64)
        (partner[np.argsort(self.ghost, kind="stable")],) = deliver(world, owner, np.arange(len(entries)))
        self._mirror = star_forest(comm, len(entries), None, owner, partner)
        self._graphs = [self._mirror]

    @property
    def lengths(self) -> np.ndarray:
        """How many entries each row has."""
        return np.bincount(self.row, minlength=self._count)

    def block(self, values: np.ndarray, dtype: np.dtype) -> CsrBlock:
        """With these values at the entries, and indices of this type."""
        return CsrBlock(starts_of(self.row, self._count, dtype), self.ghost.astype(dtype), values)

    def values(self, rows: Rows, adjoint: bool) -> np.ndarray:
        """The value of the matrix, or of its conjugate transpose, at each entry."""
        assert rows.ghost is not None
        values = np.zeros(len(self.row), PETSc.ScalarType)
        values[self._stored] = rows.ghost.value
        return self.mirror(values).conj() if adjoint else values

    def mirror(self, values: np.ndarray) -> np.ndarray:
        """For each entry (i, j), the double or complex value that j's owner gives for (j, i)."""
        return broadcast(self._mirror, values, len(values))

    def of_ghosts(self, own: np.ndarray) -> np.ndarray:
        """The ghosts' values of a real vector. Each ghost has an entry, along which its value comes."""
        values = np.empty(len(self.owners), own.dtype)
        values[self.ghost] = self.mirror(own[self.row].astype(float))
        return values

    def stages(self, late: np.ndarray) -> np.ndarray:
        """The stage of each row, and then of each ghost. The rows that are marked `late` come last.

        A row takes the first stage that none of its neighbours on ranks that choose earlier has. So no stage
        is beyond a row's number of neighbours, however many ranks there are. This is the colouring of Jones
        and Plassmann, applied to the entries between ranks alone.
        """
        late = np.append(late, self.of_ghosts(late))
        neighbours, of_ghost = np.unique(self.owners, return_inverse=True)
        earlier = (_precedence(neighbours) < _precedence(np.array([self._comm.rank])))[of_ghost[self.ghost]]
        earlier &= late[self.row] == late[self._count + self.ghost]
        row = self.row[earlier]
        stage = np.zeros(self._count + len(self.owners), np.int32)
        own, ghosts = np.split(stage, [self._count])
        while True:
            before = own[row]
            taken = ghosts[self.ghost[earlier]]
            own[row] = 0
            while len(clashing := row[own[row] == taken]):
                own[clashing] += 1
            if not anywhere(self._comm, (own[row] != before).any()):
                break
            ghosts[:] = self.of_ghosts(own)
        stage[late] += 1 + int(largest(self._comm, stage.max(initial=0, where=~late))[0])
        return stage

    def graphs(self, stage: np.ndarray, stages: int, place: np.ndarray, places: int) -> np.ndarray:
        """For each stage, the handle of a PetscSF from a vector's places to the ghosts of that stage."""
        remote = self.of_ghosts(place)
        for one in range(stages):
            leaves = np.flatnonzero(stage[self._count :] == one)
            self._graphs.append(star_forest(self._comm, places, leaves, self.owners[leaves], remote[leaves]))
        return np.array([graph.handle for graph in self._graphs[-stages:]], np.intp)

    def destroy(self) -> None:
        for graph in self._graphs:
            graph.destroy()
