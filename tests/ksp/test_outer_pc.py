"""What becomes of the KSP's own PC."""

import ctypes
import gc

import numpy as np
import problems
import pytest
from petsc4py import PETSc
from support import WORLD, from_options, logged, make_ksp, options, run, to_mat, view

import skewksp
from skewksp._ksp.outer_pc import OuterPC
from skewksp._petsc.calls import call, library

pytestmark = pytest.mark.mpi


def test_the_default_pc_is_dropped_in_silence(capfd, tmp_path):
    with options("-ksp_type python -ksp_python_type skewksp.S2MR"):
        ksp = from_options(to_mat(problems.J))
    assert run(ksp, [1, 2]).reason > 0
    assert capfd.readouterr().err == "" and "PETSc's default" in view(ksp, tmp_path)


@pytest.mark.parametrize("pc", ["jacobi", "ilu"])
def test_a_pc_that_was_asked_for_gets_one_warning(pc, capfd, tmp_path):
    mat = to_mat(problems.J)
    with options(f"-ksp_type python -ksp_python_type skewksp.S3MR -pc_type {pc}"):
        ksp = from_options(mat)
        for _ in range(3):
            assert run(ksp, [1, 2]).reason > 0
            mat.scale(2)
            ksp.setOperators(mat)
            ksp.setFromOptions()
    assert capfd.readouterr().err.splitlines() == [
        f"skewksp.S3MR warning: the PC {pc} is ignored, because a preconditioner would destroy the structure"
    ] * (WORLD.rank == 0)
    assert f"preconditioner: {pc} is ignored" in view(ksp, tmp_path)


T, B = problems.skew_tridiagonal(36), problems.random_vector(36)
A = 2 * np.eye(36) - abs(T) + T / 2
FORWARD_SOR = {
    "asm": "-sub_pc_type sor -sub_pc_sor_local_forward",
    "fieldsplit": "-pc_fieldsplit_block_size 2 -fieldsplit_pc_type sor -fieldsplit_pc_sor_local_forward",
}
TYPES = sorted(name for key, name in vars(PETSc.PC.Type).items() if key.isupper())
#: On a matrix like A, with their default settings.
USED = ("jacobi", "bjacobi", "asm", "redundant", "svd")


def is_installed(kind):
    found = ctypes.c_void_p()
    PETSc.PC().create(PETSc.COMM_SELF).destroy()  # registers the types
    call(
        "PetscFunctionListFind_Private",
        ctypes.c_void_p.in_dll(library, "PCList"),
        kind.encode(),
        ctypes.byref(found),
    )
    return bool(found.value)


def solve_with_options(method, text, capfd, pmat=None):
    """Returns whether the PC is in use, and the number of warnings."""
    with options(f"-ksp_type python -ksp_python_type skewksp.{method} -ksp_rtol 1e-10 {text}"):
        ksp = from_options(mat := to_mat(A))
        for scale in 1, 2, 4:
            if scale == 4:
                ksp.setFromOptions()
            ksp.setOperators(mat, pmat)
            result = run(ksp, B)
            assert result.reason > 0
            np.testing.assert_allclose(scale * result.x, np.linalg.solve(A, B), atol=1e-6)
            mat.scale(2)
        in_use = OuterPC.of(ksp).is_chosen
        ksp.destroy()
    return in_use, WORLD.tompi4py().bcast(capfd.readouterr().err.count("warning"))


each_type = pytest.mark.parametrize(
    "kind", [kind for kind in TYPES if kind not in ("none", "mpi") and is_installed(kind)]
)


@each_type
def test_auto_solves_with_every_type(kind, capfd):
    assert solve_with_options("Auto", f"-pc_type {kind}", capfd)[1] == 0


def two_solves(solver, kind, mat, guess):
    """The largest true residual, after the checks that hold for any solver that has not raised an error."""
    with options(f"{solver} -ksp_rtol 1e-9 -pc_type {kind}"):
        ksp, residuals = from_options(mat), []
        for _ in range(2):
            solves, result = logged("KSPSolve"), run(ksp, B, guess)  # this checks b
            assert logged("KSPSolve") > solves
            assert ksp.getInitialGuessNonzero() == (guess is not None or kind == "deflation")  # which sets it
            residuals.append(
                np.linalg.norm(B - A @ result.x) / np.linalg.norm(B) if result.reason > 0 else np.inf
            )
        ksp.destroy()
    return max(residuals)


@each_type
@pytest.mark.usefixtures("sound_log")
@pytest.mark.parametrize("guess", [None, 0.1 * B[::-1]], ids=["zero", "guess"])
def test_every_type_leaves_b_the_flags_and_the_log_alone(kind, guess):
    if kind == "eisenstat" and WORLD.size > 1:
        pytest.skip("PETSc's own hooks fail")
    assert two_solves("-ksp_type python -ksp_python_type skewksp.Auto", kind, to_mat(A), guess) <= 2e-9


@each_type
@pytest.mark.parametrize("use", ["LSQR", "CRAIG", "USYMQR", "S3MR", "normal equations"])
def test_every_type_works_or_is_ignored_with_one_warning(kind, use, capfd):
    pmat = to_mat(A.T @ A) if use == "normal equations" else None
    in_use, warnings = solve_with_options("LSQR" if pmat else use, f"-pc_type {kind}", capfd, pmat)
    assert (in_use, warnings) in ((True, 0), (False, 1))
    assert in_use or kind not in USED or use == "S3MR"


@pytest.mark.parametrize("kind", FORWARD_SOR)
@pytest.mark.parametrize("method", ["LSQR", "CRAIG", "USYMQR"])
def test_blocks_without_a_transpose(kind, method, capfd):
    assert solve_with_options(method, f"-pc_type {kind} {FORWARD_SOR[kind]}", capfd) == (False, 1)


def test_leaving_by_options():
    mat = to_mat(A, comm=PETSc.COMM_SELF)
    with options("-ksp_type python -ksp_python_type skewksp.S3MR"):
        ksp = from_options(mat)
        for _ in range(2):
            ksp.setFromOptions()
            run(ksp, B)
    with options("-ksp_type preonly -pc_type lu"):
        ksp.setFromOptions()
    np.testing.assert_allclose(run(ksp, B).x, np.linalg.solve(A, B), atol=1e-12)


def test_the_ksp_is_handed_back_as_it_was_set_up():
    ksp = make_ksp("S3MR", to_mat(A, comm=PETSc.COMM_SELF))
    pc = ksp.getPC()
    pc.setType("sor")
    ksp.setPCSide(PETSc.PC.Side.RIGHT)
    run(ksp, B)
    ksp.setOperators(changed := to_mat(A.T, comm=PETSc.COMM_SELF))
    ksp.setPythonContext(skewksp.S3LQ())
    run(ksp, B)
    assert ksp.getPC() == pc
    ksp.setType("gmres")
    assert (ksp.getPC(), pc.getType(), ksp.getPCSide()) == (pc, "sor", PETSc.PC.Side.RIGHT)
    assert ksp.getOperators()[0] == changed
    np.testing.assert_allclose(run(ksp, B).x, np.linalg.solve(A.T, B), atol=1e-6)


def test_a_type_given_to_a_deferred_pc_counts():
    ksp = make_ksp("LSQR", to_mat(A, comm=PETSc.COMM_SELF))
    run(ksp, B)
    ksp.getPC().setType("lu")
    assert run(ksp, B).iterations <= 2
    ksp.setType("preonly")
    assert ksp.getPC().getType() == "lu"


def test_the_pc_survives_when_python_collects_a_wrapper_of_a_living_ksp():
    snes = PETSc.SNES().create(WORLD)
    ksp = snes.getKSP()
    ksp.setOperators(to_mat(np.eye(16) + problems.convection(4, 0)))
    ksp.getPC().setType("jacobi")
    ksp.setType("python")
    ksp.setPythonType("skewksp.Auto")
    assert run(ksp, np.ones(16)).reason > 0
    cycle = [ksp]  # as a caught exception's traceback makes one
    cycle.append(cycle)
    del ksp, cycle
    gc.collect()
    snes.getKSP().setType("gmres")
    assert snes.getKSP().getPC().getType() == "jacobi"
    snes.destroy()
