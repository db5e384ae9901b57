"""Wavefronts against the plain recurrence, on all rows or on one colour at a time."""

import numpy as np
import pytest
import scipy.sparse as sp
from patterns import PATTERNS, diagonals, skew
from support import COMPLEX, WORLD, needs_fused, to_array, to_mat
from twins import assert_alike, each_precision, random_vec, use_indices

from skewksp._kernels.fused import chebyshev, colouring, csr, schedule
from skewksp._kernels.fused.assembled import AssembledMat
from skewksp._kernels.fused.base import Operand
from skewksp._kernels.fused.halo import Halo

pytestmark = [pytest.mark.mpi, needs_fused]
real_only = pytest.mark.skipif(COMPLEX, reason="only real matrices are coloured")
WEIGHTS = np.random.default_rng(0).uniform(0.1, 0.3, (11, 3))


def grid(*shape, variable=True, periodic=False):
    upper = sp.csr_matrix((1, 1))
    for m in shape:
        upper = sp.kronsum(upper, sp.eye(m, k=1) + periodic * sp.eye(m, k=m - 1), "csr")
    upper.eliminate_zeros()
    if variable:
        upper.data *= np.random.default_rng(0).uniform(0.2, 1, upper.nnz)
    return skew(upper)


def with_uncoupled_boundary(m):
    inside = sp.diags(np.pad(np.ones((m - 2, m - 2)), 1).ravel())
    return inside @ grid(m, m) @ inside


GRIDS = {
    "even": grid(64, 40),
    "odd": grid(61, 43),
    "constant": grid(64, 40, variable=False),
    "3D": grid(12, 10, 21),
    "periodic": grid(70, 64, periodic=True),
    "uncoupled boundary rows": with_uncoupled_boundary(64),
    "staggered": skew(sp.kron(sp.identity(128), sp.kron(sp.eye(2, k=1), sp.eye(16) - sp.eye(16, k=1)))),
}


def assert_steps(kernels, S, uneven=False, D=None, absent=None, pattern=None):
    """Loads 2 D + S, and checks two batches of steps. The columns and rows in `absent` count as zero."""
    n = S.shape[0]
    mass, kept = np.ones(n) if D is None else D, np.ones(n) if absent is None else 1.0 - absent
    mat = to_mat(S + 2 * sp.diags(mass), uneven=uneven)
    if pattern is not None:
        mat.axpy(1, to_mat(0.0 * pattern))
    mine, r = slice(*mat.getOwnershipRange()), random_vec(mat.createVecLeft())
    zeroed = None if absent is None else np.flatnonzero(absent[mine])
    kernels.load(
        Operand(mat, False, zeroed, 3.0, (r, r), AssembledMat(mat)), 2.0, None if D is None else D[mine]
    )
    length = kernels.start(r, 1.0)
    whole, before, x, k = to_array(r) / mass, np.zeros(n), np.zeros(n), 0
    S = sp.diags(kept / mass) @ S @ sp.diags(kept)
    if kernels.alternates:
        place, half = kernels.ring.space.colouring
        r.array[:] = place >= half
        black = to_array(r)
    for some in WEIGHTS[:7], WEIGHTS[7:]:
        squares = kernels.advance(some, (0.5, 0.25, 1.0))
        for a, b, c in some:
            if kernels.alternates:
                x, k = np.where(black == k % 2, a * (S @ x) + b * x + c * whole, x), k + 1
            else:
                before, x = x, a * (S @ x) + b * before + c * whole
    kernels.extract(r, None, length)
    lengths = np.linalg.norm(mass**0.5 * [x, 0.5 * (S @ x) + 0.25 * x + whole], axis=1)
    assert_alike((to_array(r), np.sqrt(squares) * length), (x, lengths), kernels.eps > 1e-10)


@each_precision
@pytest.mark.parametrize("pattern", [*PATTERNS, *GRIDS])
def test_a_wavefront_makes_the_steps_of_the_plain_recurrence(pattern, single, instruction_set, monkeypatch):
    monkeypatch.setattr(schedule, "ADVANCE", 64)
    S = (PATTERNS | GRIDS)[pattern]
    for depth, uneven in (1, True), (3, True), (16, False):
        monkeypatch.setattr(chebyshev, "_depth", lambda *_, depth=depth: depth)
        kernels = chebyshev.FusedChebyshev(WORLD, single)
        assert_steps(kernels, S, uneven)
        assert pattern not in GRIDS or kernels.alternates != COMPLEX
        kernels.destroy()


@real_only
@pytest.mark.parametrize("pattern", ["even", "constant"])
def test_one_colour_at_a_time_with_a_diagonal_and_absent_rows(pattern):
    S, kernels = GRIDS[pattern], chebyshev.FusedChebyshev(WORLD, False)
    rows = np.arange(S.shape[0])
    for changes in {"D": np.linspace(1, 3, len(rows))}, {"absent": rows % 64 == 0}, {}:
        assert_steps(kernels, S, **changes)
        assert kernels.alternates
    kernels.destroy()


@real_only
@pytest.mark.parametrize("width", [np.int32, np.int64])
def test_one_colour_at_a_time_with_indices_of_either_width(width, monkeypatch):
    use_indices(width, monkeypatch)
    kernels = chebyshev.FusedChebyshev(WORLD, False)
    assert_steps(kernels, GRIDS["odd"], uneven=True)
    assert kernels.alternates
    kernels.destroy()


@real_only
def test_new_values_may_change_the_colours_or_end_them():
    kernels, n = chebyshev.FusedChebyshev(WORLD, False), 64 * 40
    extra = sp.csr_matrix(([1.0, -1.0], ([4, 6], [6, 4])), (n, n))
    pattern = abs(grid(64, 40)) + abs(grid(40, 64)) + abs(extra)
    for S, alternates in (grid(64, 40), True), (grid(40, 64), True), (grid(40, 64) + extra, False):
        assert_steps(kernels, S, pattern=pattern)
        assert kernels.alternates == alternates
    kernels.destroy()


def colours_of(S, uneven):
    mat = to_mat(S, uneven=uneven)
    with csr.rows_of(mat) as rows:
        halo = Halo(WORLD, rows) if WORLD.size > 1 else None
        found = colouring.two_colour(WORLD, rows, halo, 8)
        if halo:
            halo.destroy()
    if found is None:
        return None
    assert len(set(found.place)) == rows.count and (found.place < 2 * found.half).all()
    black = mat.createVecLeft()
    black.array[:] = found.place >= found.half
    return to_array(black)


@real_only
@pytest.mark.parametrize("seed", range(30))
def test_a_graph_gets_two_colours_unless_it_has_an_odd_cycle(seed):
    rng = np.random.default_rng(seed)
    n, side = 30, rng.integers(2, size=30)
    rows, columns = rng.integers(n, size=(2, 10 + 2 * seed))
    wanted = (side[rows] != side[columns]) | (np.arange(len(rows)) < seed % 3 * 2)
    A = sp.csr_matrix((1.0 * wanted, (rows, columns)), (n, n))  # lopsided, with stored zeros
    edges = (A + A.T).toarray() * (1 - np.eye(n)) != 0
    odd_cycle = np.linalg.matrix_power(1.0 * edges, n + 1).trace() > 0
    black = colours_of(A, uneven=seed % 2 == 1)
    assert (black is None) == odd_cycle
    assert odd_cycle or not (edges & np.equal.outer(black, black)).any()


@real_only
def test_an_odd_cycle_that_no_rank_sees_alone():
    assert colours_of(grid(99, periodic=True), uneven=False) is None
    assert colours_of(diagonals(100, [1, 99]), uneven=False) is not None


@real_only
def test_the_red_black_order_keeps_to_the_limit_on_columns(monkeypatch):
    monkeypatch.setattr(chebyshev, "MAX_COLUMNS", 61 * 43 // WORLD.size)
    kernels = chebyshev.FusedChebyshev(WORLD, False)
    assert_steps(kernels, GRIDS["odd"])
    assert not kernels.alternates
    kernels.destroy()
