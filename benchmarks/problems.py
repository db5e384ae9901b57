"""The benchmark's matrices. Each function returns this rank's rows as a PETSc AIJ matrix."""

import pickle
from ctypes import c_void_p
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.spatial
from petsc4py import PETSc

from skewksp._petsc.calls import Int, call

CACHE = Path(__file__).parent.parent / "build" / "bench"
WORLD = PETSc.COMM_WORLD


def _own_rows(n):
    """They start at an even row, so that no node with two unknowns is split."""
    first, end = (n * rank // WORLD.size // 2 * 2 for rank in (WORLD.rank, WORLD.rank + 1))
    return first, n if WORLD.rank + 1 == WORLD.size else end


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


def coupled(m, coupling, alpha=0):
    """A nonsingular skew matrix with two unknowns a node: convection in opposite directions, coupled."""
    upper = {
        1: lambda i: (i % 2 == 0) * coupling,
        2: lambda i: (i // 2 % m < m - 1) * 0.4 * (1 - 2 * (i % 2)),
        2 * m: lambda i: (i // 2 // m < m - 1) * 0.6 * (1 - 2 * (i % 2)),
    }
    return _from_diagonals(2 * m * m, _skew(upper) | {0: lambda i: np.full(len(i), alpha)})


def as_type(A, kind):
    """The same matrix, which has two unknowns a node, in another assembled type."""
    if kind == "nest":
        first, end = A.getOwnershipRange()
        fields = [PETSc.IS().createStride((end - first) // 2, first + field, 2) for field in (0, 1)]
        blocks = [[A.createSubMatrix(rows, columns) for columns in fields] for rows in fields]
        return PETSc.Mat().createNest(blocks, fields, fields)
    if kind in ("aij", "is"):
        return A.convert(kind, PETSc.Mat())
    # In parallel, PETSc 3.18's conversions to these take minutes, or lose the ownership ranges.
    if kind == "baij":
        mat = PETSc.Mat().createBAIJ(A.getSizes(), 2, nnz=(5, 5))
    else:
        mat, room = PETSc.Mat().create(), (Int(6), None)
        mat.setSizes(A.getSizes())
        mat.setType("sell")
        call("MatSeqSELLSetPreallocation", c_void_p(mat.handle), *room)
        call("MatMPISELLSetPreallocation", c_void_p(mat.handle), *room, *room)
    mat.setValuesCSR(*A.getValuesCSR())
    mat.assemble()
    return mat


def cached(name, make):
    """A SciPy matrix that takes long to make, from a file. Rank 0 makes it the first time."""
    path = CACHE / f"{name}.pickle"
    if WORLD.rank == 0 and not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(make().tocsr()))
    WORLD.barrier()
    return pickle.loads(path.read_bytes())


def distribute(A):
    """The Mat's attribute "field" has that of each of this rank's rows, if the SciPy matrix names them."""
    first, end = _own_rows(A.shape[0])
    local = A.tocsr()[first:end].sorted_indices()
    csr = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data
    mat = PETSc.Mat().createAIJ(((end - first, A.shape[0]),) * 2, csr=csr)
    if hasattr(A, "field"):
        mat.setAttr("field", A.field[first:end])
    return mat


def _delaunay(n):
    rng = np.random.default_rng(0)
    triangles = scipy.spatial.Delaunay(rng.random((n, 2))).simplices
    ends = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    graph = scipy.sparse.csr_matrix((np.ones(len(ends[0])), ends), (n, n))
    graph = graph + graph.T
    order = scipy.sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)
    upper = scipy.sparse.triu(graph[order][:, order], 1).tocsr()
    upper.data = rng.uniform(-0.6, 0.6, upper.nnz)
    return upper - upper.T


def mesh(n, alpha, general=False):
    """Random coefficients on the edges of a Delaunay triangulation, in RCM order."""
    S = cached(f"mesh{n}", lambda: _delaunay(n))
    if general:
        S.data *= np.random.default_rng(1).uniform(0.9, 1.1, S.nnz)
    return distribute(S + alpha * scipy.sparse.identity(n))


def convection_diffusion(m, peclet):
    """Steady, by central differences, in a rigid rotation. `peclet` is that of the whole square."""

    def wind(i, axis):
        across = (i % m if axis else i // m) / (m - 1) - 0.5
        return (1 if axis else -1) * across * peclet / m

    diagonals = {0: lambda i: np.full(len(i), 4.0)}
    for axis, stride in enumerate((1, m)):
        diagonals[stride] = lambda i, a=axis, s=stride: (i // s % m < m - 1) * (wind(i, a) - 1)
        diagonals[-stride] = lambda i, a=axis, s=stride: (i // s % m > 0) * (-wind(i, a) - 1)
    return _from_diagonals(m * m, diagonals)


class _Product:
    def __init__(self, A):
        self.A = A

    def mult(self, _, x, y):
        self.A.mult(x, y)

    def multTranspose(self, _, x, y):
        self.A.multTranspose(x, y)

    def getDiagonal(self, _, d):
        self.A.getDiagonal(d)


def shell(A):
    mat = PETSc.Mat().createPython(A.getSizes(), _Product(A))
    mat.setUp()
    return mat


def general(m):
    """A five-point matrix whose entries are all unrelated."""
    diagonals = {0: lambda i: 0.3 + 0.2 * _uniform(i + 2**41)}
    for index, (stride, sigma) in enumerate([(1, 0.4), (-1, -0.4), (m, 0.6), (-m, -0.6)]):
        end = m - 1 if stride > 0 else 0
        diagonals[stride] = lambda i, k=index, s=stride, c=sigma, e=end: (
            (i // abs(s) % m != e) * c * (0.9 + 0.2 * _uniform(4 * i + k))
        )
    return _from_diagonals(m * m, diagonals)


def assemblies(A, count, drift):
    """Functions that each assemble the matrix again. The time step changes by up to `drift` of its length."""
    starts, columns, values = A.getValuesCSR()
    on_diagonal = columns == np.repeat(np.arange(*A.getOwnershipRange()), np.diff(starts))
    fixed = values.real * on_diagonal

    def assemble(step):
        A.zeroEntries()
        A.setValuesCSR(starts, columns, fixed + (1 + drift * np.sin(step)) * (values - fixed))
        A.assemble()

    return [partial(assemble, step) for step in range(count)]


def right_hand_side(A, seed=0):
    x, b = A.createVecs()
    x.array[:] = 2 * _uniform(np.arange(*x.getOwnershipRange()) + (1 + seed) * 2**40) - 1
    A.mult(x, b)
    x.destroy()
    return b
