"""The compiled kernels against their plain twins. `make test-sanitize` runs these under ASan and UBSan."""

import ctypes

import numpy as np
import problems
import pytest
import scipy.sparse
from petsc4py import PETSc
from support import WORLD, fill, make_ksp, needs_fused, raises, run, solve, to_array, to_mat, view

from skewksp._kernels import fused, library
from skewksp._kernels.interface import X
from skewksp._kernels.packing import PackedMatrix
from skewksp._kernels.portable import PortableLanczos
from skewksp._petsc import CsrBlock

pytestmark = [pytest.mark.mpi, needs_fused]
each_instruction_set = pytest.mark.parametrize(
    "functions", library.available(), ids=lambda f: f.instruction_set
)


def skew(upper):
    upper = scipy.sparse.csr_matrix(upper)
    return (upper - upper.T).tocsr()


def diagonals(n, offsets, variable=True):
    rng = np.random.default_rng(n)
    values = [rng.uniform(0.2, 1, n - d) if variable else np.full(n - d, 0.3 + d % 3) for d in offsets]
    return skew(scipy.sparse.diags(values, offsets, (n, n)))


def scattered(n, entries):
    rng = np.random.default_rng(n)
    return skew(
        scipy.sparse.coo_matrix((rng.standard_normal(entries), rng.integers(n, size=(2, entries))), (n, n))
    )


def arrow(n):
    return skew(scipy.sparse.coo_matrix((np.ones(n), (np.full(n, n // 2), np.arange(n))), (n, n))) / n**0.5


PATTERNS = {
    "one row": skew(np.zeros((1, 1))),
    "no entries": skew(np.zeros((19, 19))),
    **{f"{n} rows": diagonals(n, [1]) for n in (2, 7, 8, 9, 33, 64, 255)},
    "constant with holes": skew(np.triu(problems.convection(37, 0))),
    "constant and variable": diagonals(403, [1, 16], False) + diagonals(403, [24]),
    "periodic": diagonals(400, [1, 20, 380, 399]),
    "a diagonal longer than a block": diagonals(301, [1, 200]),
    "two fields": diagonals(512, [255, 256, 257], False),
    "too many diagonals": diagonals(200, range(1, 40)),
    "empty rows": scattered(203, 60),
    "scattered": scattered(301, 1500),
    "one dense row": arrow(205),
    "far columns": scattered(140001, 70000) + diagonals(140001, [1]),
}


def script(kernels, r, steps, registers):
    """Lanczos steps, with updates that mix all registers. Returns the norms and two combinations."""
    bank, out = kernels.bank(), r.duplicate()
    kernels.start(r, r.norm())
    bank.clear()
    claimed = [bank.claim() for _ in range(registers - 1)]
    gammas, mixed = [0.0], ()
    for k in range(steps):
        mixed = kernels.newest
        for index, vector in claimed:
            bank.update(index, 0.5 - index / 7, 1 + k, mixed)
            mixed = vector
        bank.update(X, 1.0, 0.25, mixed)
        gammas.append(kernels.step(0.5, gammas[-1]))
        if gammas[-1] < 1e-8:
            break
    bank.absorb(r, 2.0)
    results = []
    for offset in (), mixed if claimed else ():
        bank.extract(out, 3.0, offset)
        results.append(to_array(out))
    kernels.destroy()
    return np.concatenate([gammas, *results])


@each_instruction_set
@pytest.mark.parametrize("pattern", PATTERNS)
def test_each_instruction_set_matches_the_portable_twin(functions, pattern, monkeypatch):
    monkeypatch.setattr(library, "available", lambda: (functions,))
    S = PATTERNS[pattern]
    for registers, depth, uneven in (1, 2, False), (2, 8, True), (3, 2, True), (4, 3, False):
        mat = to_mat(S + 2 * scipy.sparse.identity(S.shape[0]), uneven=uneven)
        r = fill(mat.createVecLeft(), problems.random_vector(S.shape[0]))
        expected = script(PortableLanczos(mat.mult, 2.0, None, r.duplicate(), ""), r, 11, registers)
        actual = script(fused.FusedLanczos(mat, 1.0, None, None, depth), r, 11, registers)
        np.testing.assert_allclose(actual, expected, atol=1e-9 * np.abs(expected).max())


@each_instruction_set
@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_a_sweep_on_buffers_of_the_exact_size(functions, pattern, index):
    """The solver's own buffers have slack for alignment, which would hide a small overrun from ASan."""
    n, rng = PATTERNS[pattern].shape[0], np.random.default_rng(0)
    S, ghost = PATTERNS[pattern], scipy.sparse.csr_matrix(([2.0, 3.0], ([0, n - 1], [2, 0])), (n, 3))
    own, other = (
        CsrBlock(m.indptr.astype(index), m.indices.astype(index), m.data.copy()) for m in (S, ghost)
    )
    for scale, ghost_scale in (None, None), (rng.integers(3, size=n) / 2, np.array([1.0, 0.0, 0.5])):
        packed = PackedMatrix(functions, own, other, scale, ghost_scale)
        w, previous = np.zeros(packed.padded_rows + 3), np.zeros(packed.padded_rows)
        w[:n], w[-3:], previous[:n] = rng.standard_normal(n), (1, 2, 3), rng.standard_normal(n)
        left, right = (1, 1) if scale is None else (scale, ghost_scale)
        expected = 0.5 * left * (S @ (left * w[:n]) + ghost @ (right * w[-3:])) - 2 * previous[:n]
        step = library.Step(w.ctypes.data, previous.ctypes.data, previous.ctypes.data, 0.5, -2)
        squares = sum(
            functions.sweep(packed.address, ctypes.addressof(step), runs.ctypes.data, len(runs))
            for runs in (packed.interior[1], packed.boundary)
        )
        np.testing.assert_allclose(previous[:n], expected, atol=1e-13 * np.abs(expected).max())
        assert not previous[n:].any()
        assert squares == pytest.approx(expected @ expected, rel=1e-12)


def dmda_operator(dof, periodic):
    """Central differences with a variable coefficient, in DMDA's ordering and with its stored zeros."""
    grid = PETSc.DMDA().create(
        (96, 96),
        dof=dof,
        stencil_width=1,
        boundary_type=("periodic" if periodic else "none",) * 2,
        stencil_type="star",
    )
    half = grid.createMat()
    starts, columns, values = half.getValuesCSR()
    half.setValuesCSR(starts, columns, np.random.default_rng(WORLD.rank).uniform(0.1, 1, len(values)))
    half.assemble()
    half.axpy(-1, half.transpose(PETSc.Mat()))
    half.shift(2)
    return half


@pytest.mark.parametrize(("dof", "periodic"), [(1, False), (1, True), (2, False)])
def test_dmda_matrices_are_stored_by_diagonals(dof, periodic):
    A = dmda_operator(dof, periodic)
    b = problems.random_vector(A.getSize()[0])
    ksp = make_ksp("S3MR", A)
    result, packed = run(ksp, b), ksp.getPythonContext()._cache.plan.process._kernels.packed
    assert packed.diagonal_rows > 0.7 * A.getLocalSize()[0]
    np.testing.assert_allclose(result.x, solve("S3MR", A, b, kernels="portable").x, atol=1e-9)


@pytest.mark.parametrize(
    "pattern", ["constant with holes", "periodic", "scattered", "one dense row", "far columns"]
)
@pytest.mark.parametrize("method", ["S3MR", "S3LQ", "LSQR"])
def test_memory_stays_below_the_matrix_plus_six_vectors(pattern, method):
    n = PATTERNS[pattern].shape[0]
    A = to_mat(PATTERNS[pattern] + 3 * scipy.sparse.identity(n), comm=PETSc.COMM_SELF)
    ksp = make_ksp(method, A, max_it=3)
    run(ksp, np.ones(n))
    plan = ksp.getPythonContext()._cache.plan
    ours = plan.process._kernels.packed.nbytes + sum(v.nbytes for v in plan.bank._buffers) + 8 * n
    assert len(plan.bank._buffers) + 1 <= 6
    assert ours < 12 * A.getInfo()["nz_used"] + 12 * n + 6 * 8 * n  # AIJ has three integers a row


@pytest.mark.parametrize("method", ["S3CG", "S3MR", "S3LQ", "LSQR", "CRAIG"])
@pytest.mark.parametrize("alpha", [0.8, 0.05, 1e-3])
def test_fused_kernels_cost_no_iterations_and_no_accuracy(method, alpha):
    A = PATTERNS["constant with holes"] + alpha * scipy.sparse.identity(37**2)
    mat, b = to_mat(A), A @ problems.random_vector(37**2)
    if WORLD.size > 1 and alpha < 0.01:
        pytest.skip("thousands of iterations; one rank shows it")
    counts = [solve(method, mat, b, rtol=1e-8, kernels=k).iterations for k in ("portable", "fused")]
    assert abs(counts[0] - counts[1]) <= 0.02 * counts[0]
    floors = [
        np.linalg.norm(b - A @ solve(method, mat, b, rtol=0, kernels=k).x) for k in ("portable", "fused")
    ]
    assert floors[1] < 10 * floors[0] < 1e-12 * np.linalg.norm(b)


def test_without_compiled_kernels_on_one_rank_all_take_the_portable_path(monkeypatch, tmp_path):
    if WORLD.rank == WORLD.size - 1:
        monkeypatch.setattr(library, "available", tuple)
    A = to_mat(problems.convection(5))
    ksp = make_ksp("S3LQ", A)
    assert run(ksp, np.ones(25)).reason > 0
    assert "portable (skewksp was installed without a C compiler)" in view(ksp, tmp_path)
    with raises(match="fused cannot serve.*C compiler"):
        solve("S3LQ", A, np.ones(25), kernels="fused")
