"""The splitting's kernels against their plain twin."""

import ctypes
import math
import platform
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
from splitting_twin import PATTERNS, PlainSplitting, matrix, numbers
from support import WORLD, fill, gathered, needs_fused, to_array, to_mat
from twins import each_precision, use_indices

from skewksp._errors import Breakdown
from skewksp._kernels.fused import csr, splitting_entries
from skewksp._kernels.fused.splitting_bicgstab import FusedBicgstab
from skewksp._petsc.ksp import Reason

pytestmark = [pytest.mark.mpi, needs_fused]


def reversed_columns(rows):
    def reverse(block):
        order = np.argsort(np.repeat(-np.arange(rows.count), np.diff(block.start)), kind="stable")[::-1]
        return block._replace(column=block.column[order], value=block.value[order])

    return replace(rows, own=reverse(rows.own), ghost=rows.ghost and reverse(rows.ghost))


class Pair:
    """The kernels and their twin, for matrices that each rank has whole."""

    def __init__(self, A, single=False, adjoint=False, uneven=False, change=lambda rows: rows):
        self.single, self.adjoint, self.uneven, self.change = single, adjoint, uneven, change
        mat = to_mat(A, uneven=uneven)
        self.own, (self.x, self.r) = slice(*mat.getOwnershipRange()), mat.createVecs()
        with csr.rows_of(mat) as rows:
            self.fused = FusedBicgstab(WORLD, change(rows), single, adjoint)
        self.b = numbers(np.random.default_rng(1), A.shape[0])

    def load(self, A, left=None, right=None, theta=1.0):
        if left is None:
            left = right = abs(A.diagonal()) ** -0.5
        self.given, mat = (A, left, right, theta), to_mat(A, uneven=self.uneven)
        with csr.rows_of(mat) as rows:
            usable = self.fused.load(self.change(rows), left[self.own], right[self.own], theta)
        arrays = self.fused.matrix.arrays
        self.place = arrays["place"][: rows.count]
        self.stage = gathered(np.searchsorted(arrays["stage_start"], self.place, "right") - 1)
        self.long = gathered(arrays["rounds"][self.place // self.fused.matrix.struct.height] == 0)
        self.rank = gathered(np.full(rows.count, WORLD.rank))
        return usable

    @property
    def order(self):
        """Rows that keep their order may have other places, but the same triangles."""
        ordered = "ordered" in self.fused.matrix.describe()
        return np.lexsort((gathered(self.place) * ordered, self.rank, self.stage))

    def start(self, b):
        self.estimates = self.fused.start(fill(self.r, b), math.hypot(*abs(b)))

    def step(self):
        return next(self.estimates, math.inf)

    def iterate(self):
        self.fused.extract(self.x, None)
        return to_array(self.x)

    def compare(self, b=None, products=4):
        A, left, right, theta = self.given
        A, left, right = (A.conj().T, right, left) if self.adjoint else (A, left, right)
        plain = PlainSplitting(A.toarray(), left, right, theta, self.order, self.long)
        tolerance, b = 1e-3 if self.single else 1e-10, self.b if b is None else b
        pivots = 1 / gathered(self.fused.matrix.arrays["inverse_pivot"][self.place])
        np.testing.assert_allclose(pivots[plain.order], plain.pivots, rtol=100 * self.fused.eps)
        self.start(b)
        units = np.where(right == 0, 1, right)
        for _, (x, residual) in zip(range(products), plain.iterates(b), strict=False):
            assert self.step() == pytest.approx(residual, abs=tolerance)
            np.testing.assert_allclose(
                self.iterate() / units, x / units, atol=tolerance * abs(x / units).max()
            )
        if not self.adjoint:
            self.compare_sweeps(plain.inverse(), b, tolerance)
        return plain

    @np.errstate(over="ignore")
    def compare_sweeps(self, inverse, b, tolerance):
        matrix, given, found = self.fused.matrix, fill(self.r, b).array_r, self.x.array
        sizes = np.maximum(abs(inverse) @ abs(b), 1e-300), np.maximum(abs(inverse.T) @ abs(b), 1e-300)
        if (
            max(sizes[0].max(), sizes[1].max(), 1 / abs(b).max()) > 1e20
        ):  # these sweeps scale nothing into range
            return
        matrix.forward(given), matrix.backward(found)
        assert (abs(gathered(found) - inverse @ b) < tolerance * sizes[0].max()).all()
        matrix.solve_transposed(given, found)
        assert (abs(gathered(found) - inverse.T @ b) < tolerance * sizes[1].max()).all()

    def close(self):
        self.fused.destroy()


@each_precision
@pytest.mark.parametrize("adjoint", [False, True], ids=["forward", "adjoint"])
@pytest.mark.parametrize("name", PATTERNS)
@pytest.mark.parametrize("limit", [0, 2], ids=["ordered", "as numbered"])
def test_pivots_and_iterates_are_the_twins(limit, name, adjoint, single, instruction_set, monkeypatch):
    """The second load turns stored zeros into entries, and the other way round."""
    monkeypatch.setattr(splitting_entries, "DISORDERED", limit)
    with closing(Pair(matrix(name), single, adjoint)) as pair:
        for seed, theta in (0, 1.0), (1, 1.4):
            assert pair.load(matrix(name, seed), theta=theta)
            pair.compare()


@each_precision
@pytest.mark.parametrize("adjoint", [False, True], ids=["forward", "adjoint"])
@pytest.mark.parametrize("width", [np.int32, np.int64])
@pytest.mark.parametrize("change", [lambda rows: rows, reversed_columns], ids=["sorted", "unsorted"])
def test_any_indices_and_a_rank_without_rows(change, width, adjoint, single, instruction_set, monkeypatch):
    use_indices(width, monkeypatch)
    A = matrix("unsymmetric")
    with closing(Pair(A, single, adjoint, uneven=True, change=change)) as pair:
        assert pair.load(A)
        pair.compare()


@each_precision
@pytest.mark.parametrize("adjoint", [False, True], ids=["forward", "adjoint"])
def test_extreme_units_and_rows_that_are_solved_apart(adjoint, single, instruction_set):
    A, rng = matrix("mesh").copy(), np.random.default_rng(2)
    n, plain = A.shape[0], abs(A.diagonal()) ** -0.5
    rows, columns = 10 ** rng.uniform(-150, 150, (2, n))
    row = np.repeat(np.arange(n), np.diff(A.indptr))
    A.data = A.data / rows[row] / columns[A.indices]
    A.data[(row == A.indices) & (row % 14 == 0)] = 1e30
    A.data[(row == A.indices) & (row % 14 == 7)] = 0
    A.eliminate_zeros()
    live = np.arange(n) % 7 != 0
    with closing(Pair(A, single, adjoint)) as pair:
        assert pair.load(A, plain * rows * live, plain * columns * live)
        pair.compare(1e100 * pair.b / (columns if adjoint else rows))
        assert not pair.iterate()[~live].any()
        with pytest.raises(Breakdown, match="broke down") as caught:
            pair.start(pair.b * ~live)
        assert caught.value.reason == Reason.BREAKDOWN


@pytest.mark.parametrize("adjoint", [False, True], ids=["forward", "adjoint"])
def test_a_zero_in_one_scale_alone_sets_an_unknown_apart(adjoint):
    A = matrix("mesh")
    scale, kind = abs(A.diagonal()) ** -0.5, np.arange(A.shape[0]) % 9
    with closing(Pair(A, adjoint=adjoint)) as pair:
        assert pair.load(A, scale * (kind != 0), scale * (kind != 1))
        pair.compare()
        assert not pair.iterate()[kind < 2].any()


@each_precision
def test_cycles_refine_to_the_solution(single, instruction_set):
    """Its levels are wider than a window of the sort, and it has more rows than a run of the sums."""
    rng, n, offsets = np.random.default_rng(3), 6000, [600, 601, 1300]
    K = scipy.sparse.diags([numbers(rng, n - k) * (rng.random(n - k) < 0.8) for k in offsets], offsets)
    A = (scipy.sparse.identity(n) + K - K.conj().T).tocsr()
    with closing(Pair(A, single)) as pair:
        assert pair.load(A)
        x = fill(pair.x, np.zeros(n))
        for _ in range(3):
            pair.start(pair.b - A @ to_array(x))
            assert any(pair.step() < 1e-4 for _ in range(30))
            pair.fused.extract(x, x.copy())
        assert np.linalg.norm(pair.b - A @ to_array(x)) < 1e-11 * np.linalg.norm(pair.b)


def test_the_correction_is_added_to_a_base_that_stays_as_it_is():
    with closing(Pair(matrix("mesh"))) as pair:
        pair.load(matrix("mesh"))
        for b in pair.b, 3 * pair.b:
            pair.start(b), pair.step()
            correction, base = pair.iterate(), fill(pair.r, pair.b)
            pair.x.norm()  # which PETSc keeps until it learns of a change
            pair.fused.extract(pair.x, base)
            assert pair.x.norm() == pytest.approx(np.linalg.norm(pair.b + correction))
            np.testing.assert_allclose(to_array(pair.x), pair.b + correction, atol=1e-14)
            np.testing.assert_array_equal(to_array(base), pair.b)


@each_precision
@pytest.mark.parametrize("n", [1, 2, 19])
def test_an_exact_solution_ends_the_cycle(n, single):
    A = scipy.sparse.diags(np.arange(1.0, n + 1)).tocsr()
    with closing(Pair(A, single)) as pair:
        assert pair.load(A)
        pair.start(pair.b)
        assert list(pair.estimates)[1:] == [0]
        np.testing.assert_allclose(A @ pair.iterate(), pair.b, rtol=4 * pair.fused.eps)


@each_precision
def test_a_zero_pivot_is_raised_and_a_singular_matrix_breaks_down(single):
    A = scipy.sparse.csr_matrix(np.ones((2, 2)))
    with closing(Pair(A, single)) as pair:
        assert pair.load(A)
        assert sorted(abs(gathered(pair.fused.matrix.arrays["inverse_pivot"][pair.place]))) == [1, 2]
        pair.start(np.array([1.0, 0.0]))
        assert [pair.step() for _ in range(6)][-2:] == [math.inf] * 2


@each_precision
@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_all_ranks_refuse_what_is_not_finite_and_recover(bad, single):
    A = matrix("unsymmetric")
    scale, row = abs(A.diagonal()) ** -0.5, np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
    with closing(Pair(A, single)) as pair:
        for k, value in (np.argmax(A.indices - row), bad), (np.argmin(A.indices - row), bad), (0, 0):
            spoilt = A.copy()
            spoilt.data[k] = value
            assert not pair.load(spoilt, scale, scale)
        assert pair.load(A)
        with pytest.raises(Breakdown) as caught:
            pair.fused.start(fill(pair.r, np.append(pair.b[1:], bad)), 1.0)
        assert caught.value.reason == Reason.NANORINF
        pair.compare()


@each_precision
def test_no_floating_point_trap_is_sprung(single, instruction_set):
    library, A = ctypes.CDLL(None), matrix("unsymmetric")
    if platform.machine() != "x86_64" or not hasattr(library, "feenableexcept"):
        pytest.skip("the traps are set through glibc for x86")
    scale = abs(A.diagonal()) ** -0.5 * (np.arange(A.shape[0]) % 5 != 0)
    traps = 1 | 4 | 8  # invalid operations, division by zero and overflow
    library.feclearexcept(traps), library.feenableexcept(traps)
    try:
        with closing(Pair(A, single)) as pair:
            assert pair.load(A, scale, scale)
            pair.start(pair.b)
            assert min(pair.step() for _ in range(200)) < 1e-5
            pair.iterate()
    finally:
        library.fedisableexcept(traps)


@pytest.mark.parametrize("name", PATTERNS)
def test_stages_part_the_ranks_and_are_few(name):
    A = matrix(name).tocoo()
    with closing(Pair(A)) as pair:
        pair.load(A.tocsr())
        across = pair.rank[A.row] != pair.rank[A.col]
        assert (pair.stage[A.row] != pair.stage[A.col])[across].all()
        late = (np.bincount(A.row) > 100) | pair.long
        assert pair.stage[late].min(initial=99) > pair.stage[~late].max()
        assert set(np.flatnonzero(pair.stage * ~late)) <= {*A.row[across], *A.col[across]}
        assert pair.stage[~late].max() < min(WORLD.size, 2 if name == "chain" else math.inf)


@pytest.mark.skipif(WORLD.size > 1, reason="a stage between ranks is a chain")
def test_narrow_levels_take_few_rounds():
    """The levels of this strip have 11 rows, so that most would end inside a slice."""
    line = [scipy.sparse.diags([-1.0, 0.5, 1.0], [-1, 0, 1], (n, n)) for n in (11, 60)]
    with closing(Pair(A := scipy.sparse.kronsum(*line, "csr"), single=True)) as pair:
        assert pair.load(A)
        pair.compare()
        assert pair.fused.matrix.visits < 1.4 * (A.nnz - A.shape[0])


def test_a_chain_is_not_padded():
    A = scipy.sparse.diags([-1.0, 1.0, 1.0], [-1, 0, 1], (3000 * WORLD.size,) * 2).tocsr()
    with closing(Pair(A, single=True)) as pair:
        pair.load(A, theta=1.4)
        assert pair.fused.matrix.slots < 2.1 * len(pair.place)
        held = sum(array.nbytes for array in pair.fused.matrix.arrays.values())
        assert held < (30 + 7 * pair.fused.matrix.dtype.itemsize) * len(pair.place)
        assert "theta = 1.4; rows as numbered; 2.0 slots a row" in pair.fused.matrix.describe()


@each_precision
def test_long_rows_take_as_many_slots_as_they_have_entries(single):
    n = 3000
    A = scipy.sparse.diags([-1.0, 1.0, 1.0], [-60, 0, 60], (n, n)).tolil()
    for row in 0, 1400, 1401, n - 1:
        A[row], A[:, row] = 0.01, -0.01
        A[row, row] = 1
    A = A.tocsr()
    with closing(Pair(A, single)) as pair:
        assert pair.load(A)
        assert WORLD.tompi4py().allreduce(pair.fused.matrix.slots) < 1.3 * A.nnz and pair.long.sum() == 4


@pytest.mark.parametrize("adjoint", [False, True], ids=["forward", "adjoint"])
def test_stored_zeros_take_no_slots_until_they_become_entries(adjoint):
    slots = []
    with closing(Pair(matrix("mesh"), adjoint=adjoint)) as pair:
        for seed in 0, 0, 1, 2, 3:
            assert pair.load(matrix("mesh", seed, zeros=0.6))
            pair.compare()
            slots.append(WORLD.tompi4py().allreduce(pair.fused.matrix.slots))
    assert slots[0] == slots[1] < slots[2] < slots[3] == slots[4]
