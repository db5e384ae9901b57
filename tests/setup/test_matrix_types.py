"""Which kernels each type of Mat gets."""

import numpy as np
import problems
import pytest
from petsc4py import PETSc
from support import fill, make_ksp, needs_fused, run, solve, to_array, to_mat, view

from skewksp._kernels.fused import base

pytestmark = [pytest.mark.mpi, needs_fused]
N = 72
B = problems.random_vector(N)
SHIFTED = 0.5 * np.eye(N) + problems.banded_skew(N)
GENERAL = SHIFTED + np.diag(np.linspace(0, 1, N - 2), 2)


def assembled(A, kind):
    if kind == "nest":
        return PETSc.Mat().createNest([[to_mat(A)]])
    mat = to_mat(A)
    if kind == "sell":  # in parallel, PETSc 3.18's conversion loses the ownership ranges
        sell = PETSc.Mat().create()
        sell.setSizes(mat.getSizes())
        sell.setType(kind)
        sell.setUp().setValuesCSR(*mat.getValuesCSR())
        sell.assemble()
        return sell
    if kind == "baij":
        mat.setBlockSize(2)
    return mat.convert(kind, PETSc.Mat())


@pytest.mark.parametrize("kind", ["baij", "sell", "is", "nest"])
@pytest.mark.parametrize(
    ("method", "A"), [("S3MR", SHIFTED), ("LSQR", GENERAL)], ids=["Lanczos", "Golub-Kahan"]
)
@pytest.mark.parametrize("precision", ["double", "mixed"])
def test_assembled_types_are_packed_and_seen_to_change(kind, method, A, precision, tmp_path):
    mat = assembled(A, kind)
    ksp = make_ksp(method, mat, kernels="fused", precision=precision)
    for scale in 1, 2:
        result = run(ksp, B)
        np.testing.assert_allclose(scale * result.x, np.linalg.solve(A, B), atol=1e-8)
        assert result.iterations <= 1.1 * solve(method, A, B, precision=precision).iterations
        mat.scale(2)
    assert f"bytes a row; {'single' if precision == 'mixed' else 'double'} precision" in view(ksp, tmp_path)


class NeedsItsGrid:
    def __init__(self, mat):
        self.mat = mat

    def mult(self, _, x, y):
        assert x.norm() == pytest.approx(np.linalg.norm(to_array(x)))  # no stale norm in its cache
        self.mat.mult(x, y)


@pytest.mark.parametrize("ghosted", [False, True])
def test_a_shell_gets_vectors_like_the_applications(ghosted, tmp_path):
    inner = to_mat(SHIFTED)
    mat = PETSc.Mat().createPython(inner.getSizes(), NeedsItsGrid(inner))
    mat.setUp()
    b = PETSc.Vec().createGhost([0], inner.getSizes()[0]) if ghosted else inner.createVecLeft()
    ksp, x = make_ksp("S3LQ", mat), b.duplicate()
    ksp.solve(fill(b, B), x)
    np.testing.assert_allclose(to_array(x), np.linalg.solve(SHIFTED, B), atol=1e-8)
    assert ("all but the product" in view(ksp, tmp_path)) != ghosted


@pytest.mark.parametrize("method", ["LSQR", "CRAIG"])
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("rows", [N, 50])
def test_jacobi_is_folded_in_and_gives_the_portable_iterates(method, transposed, rows):
    A = (np.logspace(0, 2, N)[:, None] * GENERAL * np.logspace(1, -1, N))[:rows]
    b = B if transposed else B[:rows]
    settings = {"pc": "jacobi", "max_it": 6, "transposed": transposed}
    fused, portable = (solve(method, A, b, kernels=kernels, **settings) for kernels in ("fused", "portable"))
    np.testing.assert_allclose(fused.x, portable.x, atol=1e-10 * np.abs(portable.x).max())
    np.testing.assert_allclose(fused.history, portable.history, rtol=1e-9)


def wrapped(how, A):
    """A Mat around a shell that has no diagonal, and its entries."""
    if how == "transpose":
        return PETSc.Mat().createTranspose(to_mat(A, "shell+transpose")), A.T
    if how == "normal":
        return PETSc.Mat().createNormal(to_mat(A, "shell+transpose")), A.T @ A
    shell = to_mat(A, "shell" if how == "submatrix, no transpose" else "shell+transpose")
    first, end = shell.getOwnershipRange()
    rows = PETSc.IS().createStride(min(end, 60) - min(first, 60), first, 1)
    part = PETSc.Mat().createSubMatrixVirtual(shell, rows, rows)
    return (PETSc.Mat().createNest([[part]]) if how == "nested submatrix" else part), A[:60, :60]


@pytest.mark.parametrize(
    "how", ["transpose", "normal", "submatrix", "submatrix, no transpose", "nested submatrix"]
)
@pytest.mark.parametrize("A", [SHIFTED, GENERAL + 4 * problems.banded_skew(N)], ids=["shifted", "general"])
@pytest.mark.parametrize("method", ["Auto", "LSQR"])
def test_a_wrapper_around_a_shell(how, A, method):
    if (how, method) == ("submatrix, no transpose", "LSQR") and A is not SHIFTED:
        pytest.skip("LSQR needs the transpose")
    mat, entries = wrapped(how, A)
    result = solve(method, mat, b := B[: len(entries)])
    assert result.reason > 0 and np.linalg.norm(b - entries @ result.x) <= 1e-10 * np.linalg.norm(b)


@pytest.mark.parametrize("kind", ["aij", "baij", "is", "nest"])
def test_the_limit_on_columns_counts_the_ghosts(kind, monkeypatch, tmp_path):
    mat = assembled(SHIFTED, kind)
    for room, kernels in (0, "portable" if mat.comm.size > 1 else "fused"), (N - N // mat.comm.size, "fused"):
        monkeypatch.setattr(base, "MAX_COLUMNS", N // mat.comm.size + room)
        ksp = make_ksp("S3MR", mat)
        assert run(ksp, B).reason > 0 and f"kernels: {kernels}" in view(ksp, tmp_path)
