"""No result depends on memory that was never written.

MatZeroRows removes entries but keeps the list of ghost columns, so some ghosts are left without any entry.
"""

import ctypes
import os
import platform

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from petsc4py import PETSc
from poison import PATTERNS, poisoned
from support import gathered, make_ksp, needs_fused, run, to_mat

import skewksp
from skewksp._kernels.fused import csr
from skewksp._kernels.fused.splitting_border import Border
from skewksp._petsc.ksp import Reason

pytestmark = [pytest.mark.mpi, needs_fused]

M = 18
_Y, _X = np.divmod(np.arange(M * M), M)
ZEROED = {
    "rim": (np.minimum(_X, _Y) == 0) | (np.maximum(_X, _Y) == M - 1),
    "one side of each cut": np.isin(_Y, [M // 3, M // 2, 2 * M // 3 - 1]),
    "random": np.random.default_rng(0).random(M * M) < 0.4,
}
#: The stencil of each direction, the type, and its settings.
SKEW, GENERAL = (-1.0, 0.0, 1.0), (-11.0, 2.0, 9.0)
SOLVERS = {
    "S3LQ": (SKEW, "S3LQ", {}),
    "S3MR mixed": (SKEW, "S3MR", {"precision": "mixed"}),
    "chebyshev": (SKEW, "Auto", {"route": "chebyshev"}),
    "LSQR": (GENERAL, "LSQR", {}),
    "Auto": (GENERAL, "Auto", {}),
    "splitting": (GENERAL, "Auto", {"route": "splitting"}),
    "the PC": (GENERAL, None, {}),
}


def with_zeroed_rows(stencil, zeroed):
    """I plus a five-point matrix, as a Mat and for SciPy."""
    line = scipy.sparse.diags(stencil, [-1, 0, 1], (M, M))
    A = scipy.sparse.identity(M * M) + scipy.sparse.kronsum(line, line)
    mat = to_mat(A)
    first, end = mat.getOwnershipRange()
    mat.zeroRows((first + np.flatnonzero(zeroed[first:end])).astype(PETSc.IntType))
    return mat, (scipy.sparse.diags(1.0 * ~zeroed) @ A + scipy.sparse.diags(1.0 * zeroed)).tocsc()


def with_the_pc(mat):
    ksp = PETSc.KSP().create(mat.comm)
    ksp.setOperators(mat)
    ksp.setType("gmres")
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(skewksp.Splitting())
    ksp.setTolerances(rtol=1e-10)
    return ksp


@pytest.mark.parametrize("zeroed", ZEROED)
@pytest.mark.parametrize("solver", SOLVERS)
def test_solves_after_zero_rows_repeat_under_every_pattern(solver, zeroed):
    stencil, method, settings = SOLVERS[solver]
    b, results = np.random.default_rng(1).standard_normal(M * M), []
    for pattern in PATTERNS:
        with poisoned(pattern):
            mat, A = with_zeroed_rows(stencil, ZEROED[zeroed])
            ksp = make_ksp(method, mat, **settings) if method else with_the_pc(mat)
            results.append([run(ksp, b, transposed=transposed) for transposed in (False, True)])
            ksp.destroy()
    for system, first, *others in zip((A, A.T.tocsc()), *results, strict=True):
        assert first.reason == Reason.RTOL
        np.testing.assert_allclose(first.x, scipy.sparse.linalg.spsolve(system, b), atol=1e-6)
        for other in others:
            np.testing.assert_array_equal(other.x, first.x)


@pytest.mark.parametrize("zeroed", ZEROED)
@pytest.mark.parametrize("pattern", PATTERNS)
def test_strips_of_a_grid_take_two_stages(pattern, zeroed):
    mat, _ = with_zeroed_rows(GENERAL, ZEROED[zeroed])
    if mat.comm.size == 1:
        pytest.skip("one rank has no border")
    with poisoned(pattern), csr.rows_of(mat) as rows:
        border = Border(mat.comm, rows)
        stages = border.stages(np.zeros(rows.count, bool))
        border.destroy()
    assert set(gathered(stages)) == {0, 1}


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc poisons malloc")
@pytest.mark.skipif("asan" in os.environ.get("LD_PRELOAD", ""), reason="the sanitizer has its own malloc")
@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_poison_reaches_numpy_and_malloc(pattern):
    libc = ctypes.CDLL("libc.so.6")
    libc.malloc.restype = ctypes.c_void_p
    with poisoned(pattern):
        arrays = np.empty(3), np.empty_like(np.zeros((2, 5), np.int32).T)
        block = ctypes.c_void_p(libc.malloc(5000))
    assert set(ctypes.string_at(block, 5000) + arrays[0].tobytes() + arrays[1].tobytes()) == {pattern}
    libc.free(block)
