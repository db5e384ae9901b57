"""A solver of ours leaves no mark on the application's PC, options or log."""

import numpy as np
import problems
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from petsc4py import PETSc
from support import (
    Reason,
    from_options,
    last_record,
    launch,
    logged,
    make_ksp,
    needs_fused,
    options,
    run,
    to_mat,
    view,
)

SELF = PETSc.COMM_SELF
OURS = "-ksp_type python -ksp_python_type skewksp."
C, B = problems.convection_diffusion(), problems.random_vector(100)
SETTINGS = {
    "-pc_factor_mat_ordering_type rcm": lambda pc: pc.setFactorOrdering("rcm"),
    "-pc_factor_shift_type positive_definite": lambda pc: pc.setFactorShift("positive_definite"),
    "-pc_factor_zeropivot 0.001": lambda pc: pc.setFactorPivot(zeropivot=1e-3),
    "-pc_factor_levels 3": lambda pc: pc.setFactorLevels(3),
}


def pc_view(ksp, folder):
    return view(ksp, folder).partition("\nPC Object")[2]


@pytest.mark.parametrize("method", ["Auto", "LSQR"])
@pytest.mark.parametrize("option", SETTINGS)
@pytest.mark.parametrize("when", ["before the options", "after the options", "after the set-up"])
def test_settings_made_in_code_count_as_options_do(method, option, when, tmp_path):
    with options(f"{OURS}{method} -pc_type ilu {option}"):
        theirs = from_options(to_mat(C, comm=SELF))
        expected = run(theirs, B)
    with options(OURS + method):
        ksp = PETSc.KSP().create(SELF)
        ksp.setOperators(to_mat(C, comm=SELF))
        if when == "before the options":
            ksp.getPC().setType("ilu")
        else:
            ksp.setFromOptions()
        if when == "after the set-up":
            ksp.setUp()
        SETTINGS[option](ksp.getPC())
        if when == "before the options":
            ksp.setFromOptions()
        np.testing.assert_array_equal(run(ksp, B).x, expected.x)
    assert pc_view(ksp, tmp_path) == pc_view(theirs, tmp_path)


@pytest.mark.parametrize("kind", ["ilu", "lu", "fieldsplit"])
def test_a_pc_that_was_ignored_costs_no_factorisation_and_keeps_its_settings(kind, tmp_path, sound_log):
    views = []
    for first in "S3MR", None:
        ksp = make_ksp("S3MR", to_mat(problems.convection(10, 0.5), comm=SELF), pc=kind)
        pc = ksp.getPC()
        if kind == "fieldsplit":
            pc.setFieldSplitIS(*((str(i), PETSc.IS().createStride(50, i, 2, SELF)) for i in (0, 1)))
        else:
            pc.setFactorOrdering("rcm")
            pc.setFactorPivot(zeropivot=1e-9)
        before = logged("MatLUFactorNum")
        assert not first or (run(ksp, B).reason == Reason.RTOL and logged("MatLUFactorNum") == before)
        ksp.setType("gmres")
        views.append((run(ksp, B).iterations, pc_view(ksp, tmp_path)))
    assert views[0] == views[1]


@pytest.mark.mpi
def test_a_diagonal_entry_that_goes_missing_later():
    A = problems.five_points(20, -1.3, 2.2, -0.7)
    with options(f"{OURS}Auto -ksp_rtol 1e-9"):
        ksp = from_options(to_mat(A))
    b, missing = problems.random_vector(400), A.tolil()
    missing[333, 333] = 0
    for matrix in A, missing.tocsr(), A:
        ksp.setOperators(to_mat(matrix))
        result = run(ksp, b)
        assert result.reason == Reason.RTOL and norm(b - matrix @ result.x) <= 1e-9 * norm(b)
    assert last_record(ksp).route.uses_pc


PROGRAM = """
import sys
sys.path.insert(0, "tests/helpers")
import problems, scipy.sparse as sp
from support import *
A = problems.convection_diffusion().tolil()
"""


def test_options_left_finds_typos():
    typos = "-sub_pc_tpye", "-pc_factor_levles", "-skew_direkt_pc_type"
    text = f"{OURS}Auto -options_left {' 1 '.join(typos)} 1"
    done = launch("-c", PROGRAM + "run(from_options(to_mat(A)), np.ones(100))", env={"PETSC_OPTIONS": text})
    assert all(f"name:{typo} " in done.stdout for typo in typos)


@pytest.mark.mpi
def test_a_flag_without_a_value_that_the_host_deletes(capfd):
    text = (
        OURS.replace("-ksp", "-f0_ksp") + "Auto -f0_skew_fallback_ksp_converged_reason -zz_another_option 1"
    )
    with options(text):
        ksp = from_options(to_mat(C, comm=SELF), "f0_")
    assert run(ksp, B).reason == Reason.RTOL
    assert "f0_skew_fallback_ solve converged" in capfd.readouterr().out


FAILED_TRIAL = """
A[7, 7] = 0
with options("-ksp_type python -ksp_python_type skewksp.Auto " + sys.argv[1]):
    assert run(from_options(to_mat(A)), np.ones(100)).reason > 0
with options("-ksp_type gmres -pc_type none -ksp_error_if_not_converged -ksp_max_it 2"):
    ksp = from_options(to_mat(A))
if not sys.argv[2:]:
    with pytest.raises(PETSc.Error):
        run(ksp, np.ones(100))
"""


@pytest.mark.parametrize("pc", ["redundant", "ksp"])
def test_a_failed_trial_leaves_errors_on_for_other_solvers(pc):
    assert "Traceback" not in launch("-c", PROGRAM + FAILED_TRIAL, f"-pc_type {pc}").stderr


def test_a_failed_trial_leaves_a_flame_graph_whole(tmp_path):
    log = {"PETSC_OPTIONS": f"-log_view :{tmp_path / 'f'}:ascii_flamegraph -log_threshold 0"}
    launch("-c", PROGRAM + FAILED_TRIAL, "-pc_type ilu -pc_factor_levels 1", "and no more", env=log)
    assert "\nKSPSolve" in "\n" + (tmp_path / "f").read_text().replace("Main Stage;", "")


@needs_fused
@pytest.mark.mpi
def test_the_splitting_follows_the_blocks_of_a_nest():
    one, S = to_mat(sp.identity(100)), to_mat(problems.convection(10, 0))
    mat, counts = PETSc.Mat().createNest([[one, S], [S, one]]), []
    with options("-ksp_type bcgs -pc_type python -pc_python_type skewksp.Splitting"):
        ksp = from_options(mat)
        x, b = mat.createVecs()
        b.set(1)
        ksp.solve(b, x)
        S.scale(30)
        S.assemble()
        for solver in ksp, from_options(mat):
            solver.solve(b, x)
            counts.append((solver.getConvergedReason(), solver.getIterationNumber()))
    assert counts[0] == counts[1] and counts[0][0] == Reason.RTOL
