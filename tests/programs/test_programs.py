"""Whole programs, as a user starts them."""

import re
import shutil

import pytest
from support import FUSED, ROOT, launch, needs_complex, needs_fused

EXAMPLE = "examples/convection2d.py"


def field(name, output):
    return re.search(rf"^{name} +(\S+)", output, re.MULTILINE)[1]


def test_the_example_does_not_depend_on_the_ranks_and_runs_petscs_solvers(tmp_path):
    arguments = "-m", 40, "-alpha", 0.2, "-ksp_rtol", 1e-8
    one = launch(EXAMPLE, *arguments, "-plot", tmp_path / "plot.png").stdout
    three = launch(EXAMPLE, *arguments, ranks=3).stdout
    gmres = launch(EXAMPLE, *arguments, "-ksp_type", "gmres", "-pc_type", "none").stdout
    assert (field("ranks", three), field("solver", gmres)) == ("3", "gmres")
    for name in "iterations", "error":
        assert field(name, one) == field(name, three)
    for output in one, gmres:
        assert field("reason", output) == "CONVERGED_RTOL"
        assert float(field("true residual", output)) <= 1e-8
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_petscs_monitors_view_and_log():
    monitors = (
        "-ksp_monitor",
        "-ksp_monitor_true_residual",
        "-ksp_skew_monitor_error",
        "-ksp_converged_reason",
    )
    output = launch(
        EXAMPLE, "-ksp_python_type", "skewksp.S3CG", *monitors, "-ksp_view", "-log_view", ranks=2
    ).stdout
    iterations = int(field("iterations", output))
    pairs = re.findall(r"resid norm (\S+) true resid norm (\S+)", output)
    assert len(pairs) == output.count("Error norm") == output.count("Error bound") == iterations + 1
    for recurred, true in pairs:
        assert float(recurred) == pytest.approx(float(true), rel=1e-7)
    assert "converged due to CONVERGED_RTOL" in output
    assert "Python: skewksp.S3CG" in output
    if FUSED:
        # Count, ratio, time, ratio, flops, ratio, messages, their length, reductions.
        sweep = re.search(r"^SkewSweep +(.*)", output, re.MULTILINE)[1].split()
        assert 0 < int(sweep[0]) <= iterations  # on a small matrix, one event has several steps
        assert float(sweep[4]) > 0
        assert 2 * iterations <= float(sweep[6]) <= 2.2 * iterations  # up to a tenth are made ahead
        if "compiled with a debugging option" not in output:  # whose checks add reductions
            assert float(sweep[8]) == pytest.approx(float(sweep[6]) / 2, rel=0.05)


@needs_complex
def test_the_schroedinger_example_conserves_the_norm_unless_it_absorbs(tmp_path):
    example = "examples/schroedinger.py", "-m", 24, "-dx", 0.4, "-steps", 20
    picture = tmp_path / "density.png"
    conserved = launch(*example, "-absorber", 0, "-plot", picture, ranks=2).stdout
    ours, theirs = (launch(*example, *more).stdout for more in ((), ("-ksp_type", "bcgs")))
    assert float(field("norm", conserved)) == pytest.approx(1, abs=1e-8)
    assert float(field("norm", ours)) == pytest.approx(float(field("norm", theirs)), abs=1e-7)
    assert float(field("norm", ours)) < 0.999 and field("solver", theirs) == "bcgs"
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_help_lists_the_options():
    output = launch(EXAMPLE, "-help").stdout
    for name in (
        "kernels",
        "precision",
        "check",
        "monitor_error",
        "exact_solution",
        "transfer",
        "error_rtol",
        "error_atol",
    ):
        assert output.count(f"-ksp_skew_{name} <") == 1


def test_error_if_not_converged():
    done = launch(EXAMPLE, "-ksp_max_it", 3, "-ksp_error_if_not_converged", check=False)
    assert done.returncode != 0
    assert "DIVERGED_ITS" in done.stderr


def test_a_monitor_that_passes_no_vector_sees_the_iterate():
    output = launch(EXAMPLE, "-m", 2, "-ksp_python_type", "skewksp.S3MR", "-ksp_monitor_solution").stdout
    norms = re.findall(r"KSP Solution norm (\S+)", output)
    assert len(set(norms)) == int(field("iterations", output)) + 1


CARELESS = """
import sys
sys.path.insert(0, "tests/helpers")
from support import *
import problems

A = problems.convection(5)
definite = to_mat(A + problems.laplacian(5))
kept = [make_ksp("S3LQ", to_mat(A, "shell")), make_ksp("S3MR", definite), make_ksp("LSQR", definite)]
for ksp in kept:
    ksp.setMonitor(lambda *_, cycle=ksp: None)
    assert run(ksp, A[0]).reason > 0
never_used = make_ksp("S2MR", to_mat(A))
run(make_ksp("S3CG", to_mat(A)), A[0])
if FUSED:
    with options("-pc_type python -pc_python_type skewksp.Splitting"):
        kept.append(from_options(definite))
    assert run(kept[-1], A[0]).reason > 0
"""


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_script_that_never_destroys_its_ksps_exits_cleanly(ranks):
    lines = launch("-c", CARELESS, ranks=ranks).stderr.splitlines()
    about_the_network = "btl_tcp|reachable pairing"  # remarks of Open MPI's
    assert not [line for line in lines if not re.search(about_the_network, line)]


NESTED = """
import sys
sys.path[:0] = "tests/helpers", "tests/ksp"
from test_outer_pc import *

for text, matrix in (f"asm {FORWARD_SOR['asm']}", A), ("bjacobi", T):
    with options(f"-ksp_type python -ksp_python_type skewksp.LSQR -pc_type {text}"):
        assert run(from_options(to_mat(matrix)), B).reason > 0
with options("-ksp_type gmres -pc_type none -ksp_error_if_not_converged -ksp_max_it 2"):
    ksp = from_options(to_mat(A))
with pytest.raises(PETSc.Error):
    run(ksp, B)
"""


def test_setting_a_pc_aside_leaves_petscs_count_of_nested_solves_alone():
    """Where that count is raised, -ksp_error_if_not_converged lets DIVERGED_ITS pass."""
    assert launch("-c", NESTED).stderr.count("warning") == 2


def test_petsc_options_reaches_a_program_that_ignores_its_command_line():
    program = "import sys; sys.path.insert(0, 'tests/helpers'); from support import *\n"
    program += "run(from_options(to_mat(np.eye(2))), [1, 2])"
    selection = "-ksp_type python -ksp_python_type skewksp.S3LQ -ksp_view"
    assert "skewksp" not in launch("-c", program, *selection.split()).stdout
    assert "Python: skewksp.S3LQ" in launch("-c", program, env={"PETSC_OPTIONS": selection}).stdout


TRAPPED = """
import sys
sys.path[:0] = "tests/helpers", "tests/auto"
from test_auto import *
from support import ALL_METHODS, skewksp

for A, _ in SYSTEMS.values():
    assert solve("Auto", A, B).reason > 0
for method in ALL_METHODS:
    assert solve(method, S + (method[:2] != "S2") * 0.3 * I, B, precision="mixed", rtol=1e-6).reason > 0
mat = to_mat(S)
assert skewksp.solve_shifts(mat, mat.getDiagonal() + 1, [1])[0].reason > 0
print("solved", flush=True)
PETSc.Vec().createWithArray([1e300]).scale(1e300)
"""


def test_floating_point_traps_spare_the_solvers_and_stay_on():
    done = launch("-c", TRAPPED, check=False, env={"PETSC_OPTIONS": "-fp_trap"})
    assert "solved" in done.stdout and "floating point" in done.stderr.lower()


def test_an_installation_without_kernels_solves_and_warns_once(tmp_path):
    shutil.copytree(ROOT / "skewksp", tmp_path / "skewksp", ignore=shutil.ignore_patterns("*.so"))
    program = (
        "import runpy, sys; "
        "sys.meta_path[:] = [f for f in sys.meta_path if 'editable' not in repr(f).lower()]; "
        f"runpy.run_path({str(ROOT / EXAMPLE)!r}, run_name='__main__')"
    )
    for words, warnings in ((), 1), (("-ksp_skew_kernels", "portable"), 0):
        done = launch("-c", program, "-m", 20, *words, ranks=2, cwd=tmp_path)
        assert field("reason", done.stdout) == "CONVERGED_RTOL"
        assert done.stderr.count("Install a C compiler") == warnings


@needs_fused
@pytest.mark.parametrize(("rank", "megabytes", "factorises"), [(0, 12, False), (0, 5000, True)])
def test_all_ranks_go_on_iterating_if_one_is_short_of_memory(rank, megabytes, factorises):
    notes = launch("tests/programs/short_of_memory.py", rank, megabytes, ranks=2).stdout
    assert ("'a factorisation, because" in notes) == factorises
    assert ("a rank is out of memory" in notes) != factorises
