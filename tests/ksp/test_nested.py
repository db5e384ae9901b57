"""The solvers inside PETSc's own: Newton's method, a field split and multigrid."""

import numpy as np
import pytest
import scipy.sparse
from petsc4py import PETSc
from problems import banded_skew, laplacian, random_matrix, random_vector, skew_tridiagonal
from support import GENERAL_METHODS, SHIFTED_METHODS, fill, options, run, to_array, to_mat, view

from skewksp._petsc.ksp import Reason

pytestmark = pytest.mark.mpi

each_method = pytest.mark.parametrize("method", SHIFTED_METHODS)


def choose(method, prefix=""):
    return f"-{prefix}ksp_type python -{prefix}ksp_python_type skewksp.{method}"


@each_method
@pytest.mark.parametrize("structure", ["D + S", "H + S"])
@pytest.mark.parametrize("variant", ["", "-snes_ksp_ew", "-snes_mf_operator"])
def test_newton(method, structure, variant, tmp_path):
    """L u + u³ = b. The Jacobian's diagonal changes at every step, and for D + S starts constant."""
    n = 36
    L = (np.eye(n) if structure == "D + S" else laplacian(6) + np.eye(n)) + banded_skew(n)
    exact = random_vector(n) / 2
    linear, J = to_mat(L), to_mat(L)
    u, b = linear.createVecs()

    def function(snes, u, f):
        linear.mult(u, f)
        f.array[:] += u.array_r**3

    def jacobian(snes, u, operator, P):
        linear.copy(P, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        P.setDiagonal(u * u * 3, PETSc.InsertMode.ADD_VALUES)
        if operator != P:
            operator.assemble()

    snes = PETSc.SNES().create()
    snes.setFunction(function, b.duplicate())
    snes.setJacobian(jacobian, J)
    with options(f"{choose(method)} -snes_rtol 1e-11 -snes_stol 0 {variant}"):
        snes.setFromOptions()
        snes.solve(fill(b, L @ exact + exact**3), u)
    assert snes.getConvergedReason() > 0
    assert snes.getIterationNumber() <= 12
    np.testing.assert_allclose(to_array(u), exact, atol=1e-9)
    assert f"({structure})" in view(snes.getKSP(), tmp_path)
    snes.destroy()


@pytest.mark.parametrize("method", SHIFTED_METHODS + GENERAL_METHODS)
@pytest.mark.parametrize("rtol", [1e-9, 0])
def test_newton_with_products_by_finite_differences(method, rtol):
    A, b = np.eye(36) + 2 * skew_tridiagonal(36), 10 * random_vector(36)
    mat = to_mat(A)
    u, rhs = mat.createVecs()
    fill(rhs, b)

    def function(snes, u, f):
        mat.mult(u, f)
        f.axpy(-1, rhs)

    snes = PETSc.SNES().create()
    snes.setFunction(function, rhs.duplicate())
    with options(f"{choose(method)} -snes_mf -ksp_rtol {rtol} -snes_rtol 1e-10"):
        snes.setFromOptions()
        snes.solve(None, u)
    assert snes.getConvergedReason() > 0 and snes.getIterationNumber() <= 3
    np.testing.assert_allclose(to_array(u), np.linalg.solve(A, b), atol=1e-7)
    snes.destroy()


@each_method
def test_fieldsplit_blocks(method, tmp_path):
    """The matrix is block triangular, so one sweep solves it if the blocks' solves are accurate."""
    n = 36
    A = np.zeros((2 * n, 2 * n))
    A[::2, ::2] = 0.5 * np.eye(n) + banded_skew(n)
    A[1::2, 1::2] = laplacian(6) + banded_skew(n, seed=1)
    A[1::2, ::2] = random_matrix(n, n) / n
    mat, b = to_mat(A), random_vector(2 * n)
    ksp = PETSc.KSP().create()
    ksp.setOperators(mat)
    ksp.getPC().setType("fieldsplit")
    own = np.arange(*mat.getOwnershipRange(), dtype=PETSc.IntType)
    ksp.getPC().setFieldSplitIS(
        *((name, PETSc.IS().createGeneral(own[own % 2 == i])) for i, name in enumerate("uv"))
    )
    blocks = " ".join(
        f"{choose(method, f'fieldsplit_{name}_')} -fieldsplit_{name}_ksp_rtol 1e-11" for name in "uv"
    )
    with options(f"-ksp_type fgmres -ksp_rtol 1e-9 {blocks} -fieldsplit_v_skew_sym_pc_type sor"):
        ksp.setFromOptions()
        result = run(ksp, b)
    assert (result.reason, result.iterations) == (Reason.RTOL, 1)
    np.testing.assert_allclose(result.x, np.linalg.solve(A, b), atol=1e-8)
    first, second = (view(block, tmp_path) for block in ksp.getPC().getFieldSplitSubKSP())
    assert "(alpha I + S)" in first
    assert "(H + S)" in second
    assert "type: sor" in second
    ksp.destroy()


def two_grid(smoother):
    """Solves an advection step by FGMRES and a two-grid cycle, whose Galerkin coarse matrix is H + S."""
    n = 127
    A = np.eye(n) + 2 * (np.eye(n, k=1) - np.eye(n, k=-1))
    interpolation = scipy.sparse.diags([0.5, 1.0, 0.5], [-1, 0, 1], (n, n)).tocsr()[:, 1::2]
    ksp, b = PETSc.KSP().create(), random_vector(n)
    ksp.setOperators(to_mat(A))
    ksp.setConvergenceHistory()
    pc = ksp.getPC()
    pc.setType("mg")
    pc.setMGLevels(2)
    pc.setMGInterpolation(1, to_mat(interpolation))
    coarse = f"{choose('S3MR', 'mg_coarse_')} -mg_coarse_pc_type none -mg_coarse_ksp_rtol 1e-3"
    with options(f"-ksp_type fgmres -ksp_rtol 1e-10 -pc_mg_galerkin both {coarse} {smoother}"):
        ksp.setFromOptions()
        result = run(ksp, b)
    assert result.reason > 0
    np.testing.assert_allclose(result.x, np.linalg.solve(A, b), atol=1e-8)
    return ksp, result


@each_method
def test_multigrid_smoother(method):
    ksp, result = two_grid(f"{choose(method, 'mg_levels_')} -mg_levels_pc_type none -mg_levels_ksp_max_it 6")
    smoother = ksp.getPC().getMGSmoother(1)
    assert smoother.getPythonType() == f"skewksp.{method}"
    assert smoother.getNormType() == PETSc.KSP.NormType.NONE
    assert (smoother.getConvergedReason(), smoother.getIterationNumber()) == (Reason.ITS, 6)
    assert result.iterations <= 12
    ksp.destroy()


def test_s3mr_smooths_exactly_as_gmres_does():
    common = "-mg_levels_pc_type none -mg_levels_ksp_max_it 4"
    histories = []
    for smoother in choose("S3MR", "mg_levels_"), "-mg_levels_ksp_type gmres":
        ksp, result = two_grid(f"{smoother} {common}")
        histories.append(result.history)
        ksp.destroy()
    assert len(histories[0]) > 4
    np.testing.assert_allclose(histories[0][:4], histories[1][:4], rtol=1e-6)
