"""However the values changed, the solve is of the matrix as it is now."""

import ctypes
import itertools

import numpy as np
import problems
import pytest
import scipy.sparse
from petsc4py import PETSc
from support import fill, last_record, make_ksp, move_arrays, needs_fused, run, solve, to_mat

from skewksp._kernels.fused import binding
from skewksp._petsc.calls import Int, call
from skewksp._petsc.mat import stored_blocks

pytestmark = pytest.mark.mpi
SAME = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
N = 36
T, B = problems.skew_tridiagonal(N), problems.random_vector(N)
OLD, NEW = np.eye(N) + 2 * T, np.eye(N) + 4 * T


def on_the_pattern(A):
    """With stored zeros where OLD has an entry and A has none."""
    stored = scipy.sparse.csr_matrix(OLD)
    stored.data = A[stored.nonzero()]
    return to_mat(stored)


def by_axpy():
    mat = to_mat(OLD)
    return mat, lambda: mat.axpy(2, on_the_pattern(T), SAME), NEW


def by_retrieving():
    mat = to_mat(NEW)
    mat.setOption(PETSc.Mat.Option.NEW_NONZERO_LOCATIONS, False)
    mat.storeValues()
    mat.shift(3)
    return mat, mat.retrieveValues, NEW


def by_the_diagonal_block():
    mat = to_mat(OLD)
    return mat, lambda: mat.getDiagonalBlock().shift(2), OLD + 2 * np.eye(N)


def by_the_inner_matrix_of_a_nest():
    inner = to_mat(OLD)
    return PETSc.Mat().createNest([[inner]]), lambda: inner.axpy(2, on_the_pattern(T), SAME), NEW


def by_the_inner_matrix_of_a_baij():
    mat = to_mat(OLD, "baij")
    return mat, lambda: mat.getDiagonalBlock().shift(2), OLD + 2 * np.eye(N)


@pytest.mark.parametrize(
    "way",
    [
        by_axpy,
        by_retrieving,
        by_the_diagonal_block,
        by_the_inner_matrix_of_a_nest,
        by_the_inner_matrix_of_a_baij,
    ],
)
@pytest.mark.parametrize("method", ["S3MR", "LSQR"])
@pytest.mark.parametrize("compiled", [True, False])
def test_a_change_that_petsc_does_not_count(way, method, compiled, monkeypatch):
    if not compiled:
        monkeypatch.setattr(binding, "available", tuple)
    mat, change, new = way()
    ksp = make_ksp(method, mat)
    run(ksp, B)
    change()
    result = run(ksp, B)
    assert (result.reason > 0, result.iterations) == (True, solve(method, new, B).iterations)
    np.testing.assert_allclose(result.x, np.linalg.solve(new, B), atol=1e-9)


@needs_fused
@pytest.mark.parametrize("method", ["S3LQ", "LSQR"])
@pytest.mark.parametrize("precision", ["double", "mixed"])
def test_new_values_keep_the_kernels_whatever_they_do_to_the_format(method, precision):
    n, grid = 400, problems.convection(20, 0)
    varied = np.triu(grid * (1 + abs(problems.random_matrix(n, n))))
    D, b = np.diag(np.linspace(1, 2, n)), problems.random_vector(n)
    stored = scipy.sparse.csr_matrix(np.eye(n) + grid)
    mat, kept = to_mat(stored), set()
    ksp = make_ksp(method, mat, precision=precision)
    for A in (
        D,
        np.eye(n) + grid,
        2 * np.eye(n) - 3 * grid,
        D + grid,
        D + varied - varied.T,
        np.eye(n) + varied - varied.T,
        np.eye(n) + grid,
    ):
        stored.data = A[(np.eye(n) + grid).nonzero()]
        to_mat(stored).copy(mat, SAME)
        result = run(ksp, b)
        np.testing.assert_allclose(result.x, np.linalg.solve(A, b), atol=1e-8)
        assert abs(result.iterations - solve(method, stored, b, precision=precision).iterations) <= 2
        kept.add(last_record(ksp).solver.process.kernels.ring)
    assert method == "LSQR" or len(kept) <= (1 if precision == "double" else 2)


def from_arrays(A, order=None):
    local = scipy.sparse.csr_matrix(A)
    columns, values = local.indices.astype(PETSc.IntType), local.data.astype(PETSc.ScalarType)
    if order is not None:
        row = slice(*local.indptr[order : order + 2])
        columns[row], values[row] = columns[row][::-1].copy(), values[row][::-1].copy()
    csr = local.indptr.astype(PETSc.IntType), columns, values
    return PETSc.Mat().createAIJWithArrays(A.shape, csr, comm=PETSc.COMM_SELF), values


@pytest.mark.parametrize("change", ["transposed", "one pair", "one entry beside a penalty"])
def test_the_users_own_arrays(change, kernels):
    old, new = OLD.copy(), OLD.T.copy() if change == "transposed" else OLD.copy()
    if change == "one pair":
        new[20, 21], new[21, 20] = -2, 2
    elif change != "transposed":
        old[0, 0] = new[0, 0] = 1e30
        new[1, 1] = 7
    mat, values = from_arrays(old)
    ksp = make_ksp("S3LQ", mat, kernels=kernels)
    run(ksp, B)
    values[:] = new[old.nonzero()]
    np.testing.assert_allclose(run(ksp, B).x, np.linalg.solve(new, B), atol=1e-9)


def test_unsorted_columns(kernels):
    A, b = np.eye(400) + problems.banded_skew(400, (1, 2, 7)), problems.random_vector(400)
    try:
        mat, _ = from_arrays(A, order=103)
    except PETSc.Error:
        pytest.skip("a debugging PETSc refuses such a matrix")
    result = solve("S3MR", mat, b, kernels=kernels)
    assert (result.reason > 0, result.iterations) == (True, solve("S3MR", A, b).iterations)


def test_the_error_bound_follows_the_shift(kernels):
    mat, new = to_mat(0.1 * np.eye(N) + 2 * T), 0.03 * np.eye(N) + 2 * T
    ksp = make_ksp("S3LQ", mat, kernels=kernels, error_atol=1e-4)
    run(ksp, B)
    mat.axpy(-0.07, on_the_pattern(np.eye(N)), SAME)
    result = run(ksp, B)
    assert result.reason > 0
    assert np.linalg.norm(result.x - np.linalg.solve(new, B)) <= ksp.getPythonContext().error_bound <= 1e-4


def test_a_maij_whose_inner_matrix_changes():
    inner = to_mat(OLD)
    handle = ctypes.c_void_p()
    call("MatCreateMAIJ", ctypes.c_void_p(inner.handle), Int(2), ctypes.byref(handle))
    ksp = make_ksp("S3MR", inner)
    call("KSPSetOperators", ctypes.c_void_p(ksp.handle), handle, handle)
    call("MatDestroy", ctypes.byref(handle))
    b = problems.random_vector(2 * N)
    run(ksp, b)
    inner.shift(2)
    np.testing.assert_allclose(
        run(ksp, b).x, np.linalg.solve(np.kron(OLD + 2 * np.eye(N), np.eye(2)), b), atol=1e-9
    )


def test_signs_that_move_within_a_nest(kernels):
    def signs(first):
        return np.where((first <= np.arange(256)) & (np.arange(256) < first + 64), -1.0, 1.0)

    one, upper, lower = (to_mat(scipy.sparse.diags(d)) for d in (np.full(256, 0.1), signs(0), -signs(0)))
    mat, b = PETSc.Mat().createNest([[one, upper], [lower, one]]), problems.random_vector(512)
    ksp = make_ksp("S3MR", mat, kernels=kernels)
    run(ksp, b)
    for block, sign in (upper, 1), (lower, -1):
        block.setDiagonal(fill(block.createVecLeft(), sign * signs(128)))
    np.testing.assert_array_equal(run(ksp, b).x, solve("S3MR", mat, b, kernels=kernels).x)


def test_a_block_with_a_new_pattern_and_the_same_values(kernels):
    def skew(offset):
        upper = scipy.sparse.csr_matrix((np.ones(4), (np.arange(4), offset + np.arange(4))), (N, N))
        return to_mat(upper - upper.T + scipy.sparse.identity(N))

    block = skew(4)
    mat = PETSc.Mat().createNest([[block]])
    ksp = make_ksp("S3MR", mat, kernels=kernels)
    run(ksp, B)
    call(
        "MatNestSetSubMat",
        ctypes.c_void_p(mat.handle),
        Int(0),
        Int(0),
        ctypes.c_void_p((block := skew(6)).handle),
    )
    np.testing.assert_allclose(run(ksp, B).x, solve("S3MR", block, B).x, atol=1e-12)


@needs_fused
def test_no_flips_of_signs_cancel_in_the_checksum():
    values, sums = np.ones(512), set()
    places = list(itertools.combinations(range(0, 512, 16), 4))
    for flipped in map(list, places):
        values[flipped] = -1
        sums.add(binding.c.skew_checksum(values.ctypes.data, values.nbytes))
        values[flipped] = 1
    assert len(sums) == len(places)


@needs_fused
def test_rounding_level_is_measured_in_the_arrays_that_the_matrix_has_now():
    A = problems.convection(40) + problems.laplacian(40)
    ksp, b = make_ksp("Auto", mat := to_mat(A), rtol=0, factor_memory=0), problems.random_vector(1600)
    first = run(ksp, b)
    move_arrays(mat)
    second = run(ksp, b)
    assert first.reason > 0 and (second.reason, second.iterations) == (first.reason, first.iterations)
    rows = last_record(ksp).structure.view.entries.rows
    assert rows.own.value.ctypes.data == stored_blocks(mat)[0].value.ctypes.data
