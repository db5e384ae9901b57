"""The benchmark's matrices. Each function returns this rank's rows as a PETSc AIJ matrix."""

from pathlib import Path

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.spatial
from petsc4py import PETSc

CACHE = Path(__file__).parent.parent / "build" / "bench"
WORLD = PETSc.COMM_WORLD


def _own_rows(n):
    return n * WORLD.rank // WORLD.size, n * (WORLD.rank + 1) // WORLD.size


def _uniform(keys):
    """Values in [0, 1) that depend on the integer keys alone."""
    mixed = (keys.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return (mixed >> np.uint64(11)) / 2.0**53


def _from_diagonals(n, diagonals):
    """`diagonals` maps an offset to a function of the rows that gives its values, 0 where there is none."""
    first, end = _own_rows(n)
    rows, offsets = np.arange(first, end), sorted(diagonals)
    values = np.column_stack([diagonals[offset](rows) for offset in offsets])
    present = values != 0
    columns = (rows[:, None] + offsets).astype(PETSc.IntType)[present]
    starts = np.append(0, np.cumsum(present.sum(axis=1))).astype(PETSc.IntType)
    return PETSc.Mat().createAIJ(((end - first, n),) * 2, csr=(starts, columns, values[present]))


def _skew(upper):
    """Adds the lower diagonals to the upper ones."""
    lower = {-d: lambda i, d=d: np.where(i >= d, -upper[d](np.maximum(i - d, 0)), 0) for d in upper}
    return upper | lower


def grid(shape, alpha, sigmas, variable=False):
    """Central differences on a grid. `variable` multiplies each edge's coefficient by 0.5 to 1.5."""
    upper, stride = {}, 1
    for axis, (points, sigma) in enumerate(zip(shape, sigmas, strict=True)):

        def edge(i, axis=axis, points=points, sigma=sigma, stride=stride):
            factor = 0.5 + _uniform(3 * i + axis) if variable else 1.0
            return (i // stride % points < points - 1) * sigma * factor

        upper[stride], stride = edge, stride * points
    return _from_diagonals(stride, _skew(upper) | ({0: lambda i: np.full(len(i), alpha)} if alpha else {}))


def coupled(m, coupling):
    """A nonsingular skew matrix with two unknowns a node: convection in opposite directions, coupled."""
    upper = {
        1: lambda i: (i % 2 == 0) * coupling,
        2: lambda i: (i // 2 % m < m - 1) * 0.4 * (1 - 2 * (i % 2)),
        2 * m: lambda i: (i // 2 // m < m - 1) * 0.6 * (1 - 2 * (i % 2)),
    }
    return _from_diagonals(2 * m * m, _skew(upper))


def _mesh_file(n):
    path = CACHE / f"mesh{n}.npz"
    if WORLD.rank == 0 and not path.exists():
        rng = np.random.default_rng(0)
        triangles = scipy.spatial.Delaunay(rng.random((n, 2))).simplices
        ends = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
        graph = scipy.sparse.csr_matrix((np.ones(len(ends[0])), ends), (n, n))
        graph = graph + graph.T
        order = scipy.sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)
        upper = scipy.sparse.triu(graph[order][:, order], 1).tocsr()
        upper.data = rng.uniform(-0.6, 0.6, upper.nnz)
        CACHE.mkdir(parents=True, exist_ok=True)
        scipy.sparse.save_npz(path, (upper - upper.T).tocsr(), compressed=False)
    WORLD.barrier()
    return path


def mesh(n, alpha, shuffled=False):
    """Random coefficients on the edges of a Delaunay triangulation, in RCM order or in a random one."""
    A = scipy.sparse.load_npz(_mesh_file(n)) + alpha * scipy.sparse.identity(n, format="csr")
    if shuffled:
        order = np.random.default_rng(1).permutation(n)
        A = A[order][:, order]
    first, end = _own_rows(n)
    local = A[first:end].sorted_indices()
    csr = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data
    return PETSc.Mat().createAIJ(((end - first, n),) * 2, csr=csr)


def general(m):
    """Convection with a diagonal that varies, on which LSQR runs its own process."""
    A = grid((m, m), 1.0, (0.4, 0.6), variable=True)
    diagonal = A.createVecLeft()
    diagonal.array[:] = 0.2 + 0.2 * _uniform(np.arange(*A.getOwnershipRange()) + 2**41)
    A.setDiagonal(diagonal)
    return A


def right_hand_side(A):
    x, b = A.createVecs()
    x.array[:] = 2 * _uniform(np.arange(*x.getOwnershipRange()) + 2**40) - 1
    A.mult(x, b)
    x.destroy()
    return b
