"""The example applications on two ranks, against direct solves."""

import re
import shutil
from pathlib import Path

import numpy as np
import petsc4py
import pytest
from petsc4py import PETSc
from support import COMPLEX, FUSED, launch, needs_fused

DIRECT = ["-ksp_type", "preonly", "-pc_type", "lu"]
#: PETSc from PyPI needs PETSC_DIR to start Python from C.
CONFIG = {name: petsc4py.get_config()[name] for name in ("PETSC_DIR", "PETSC_ARCH")}


def last_vector(path):
    """Reads the last of the equally long Vecs in a PETSc binary file."""
    viewer = PETSc.Viewer().createBinary(str(path), comm=PETSc.COMM_SELF)
    vec = PETSc.Vec().load(viewer)
    length = 2 * np.dtype(PETSc.IntType).itemsize + vec.array_r.nbytes
    for _ in range(path.stat().st_size // length - 1):
        vec.load(viewer)
    return vec.array_r.copy()


def integrate(folder, *command, ranks=1):
    """A TS program's output and its final state."""
    path = folder / f"solution{ranks}"
    done = launch(*command, "-ts_view_solution", f"binary:{path}", ranks=ranks, env=CONFIG)
    return done.stdout, last_vector(path)


def event_count(log, name):
    found = re.search(rf"^{name} +(\d+) ", log, re.MULTILINE)
    return int(found[1]) if found else 0


def compile_c(source, folder, *flags, root=Path(CONFIG["PETSC_DIR"])):
    """By default against the PETSc that petsc4py uses."""
    build = root / CONFIG["PETSC_ARCH"]
    libraries = sorted((build / "lib").glob("libpetsc*.so"))
    if not (shutil.which("mpicc") and libraries and (root / "include/petscts.h").exists()):
        pytest.skip("needs mpicc and PETSc's development files")
    flags += f"-I{root}/include", f"-I{build}/include", libraries[0], f"-Wl,-rpath,{build}/lib", "-lm"
    launch("mpicc", "-Wall", "-Werror", source, "-o", folder / "program", *flags)
    return folder / "program"


@pytest.fixture(scope="module")
def advection(tmp_path_factory):
    return compile_c("examples/advection_ts.c", tmp_path_factory.mktemp("advection"))


def with_solver(program, method):
    return program, "-python", "-ksp_type", "python", "-ksp_python_type", f"skewksp.{method}"


def test_c_program(advection, tmp_path):
    options = "-ksp_rtol 1e-11 -ts_view -log_view -snes_lag_jacobian -2 -snes_lag_jacobian_persists"
    output, solution = integrate(tmp_path, *with_solver(advection, "S3LQ"), *options.split(), ranks=2)
    np.testing.assert_allclose(solution, integrate(tmp_path, advection, *DIRECT)[1], atol=1e-9)
    assert np.abs(solution).max() > 0.5
    assert "(alpha I + S), alpha = 40\n" in output
    assert event_count(output, "KSPSolve") == 10
    assert event_count(output, "SkewAnalyse") == 1


@needs_fused
def test_c_program_with_the_pc(advection, tmp_path):
    options = (
        "-python -ksp_type bcgs -ksp_rtol 1e-11 -pc_type python -pc_python_type skewksp.Splitting -ts_view"
    )
    output, solution = integrate(tmp_path, advection, *options.split(), ranks=2)
    np.testing.assert_allclose(solution, integrate(tmp_path, advection, *DIRECT)[1], atol=1e-9)
    assert "the triangular splitting" in output and "2 stage(s)" in output


@needs_fused
def test_runge_kutta_stages_get_the_routes_of_an_assembled_matrix(advection, tmp_path):
    """-ts_type irk gives the KSP a MATKAIJ."""
    options = [
        "-ts_type",
        "irk",
        "-ts_irk_nstages",
        "2",
        "-ts_max_steps",
        "3",
        "-ksp_rtol",
        "1e-11",
        "-ts_view",
    ]
    output, solution = integrate(tmp_path, *with_solver(advection, "Auto"), *options, ranks=2)
    _, by_gmres = integrate(tmp_path, advection, *options, "-pc_type", "pbjacobi")
    np.testing.assert_allclose(solution, by_gmres, atol=1e-9)
    assert "mpikaij" in output and "kernels: fused" in output


def test_c_program_shows_a_refusal_once(advection):
    done = launch(*with_solver(advection, "S2MR"), ranks=2, check=False, env=CONFIG)
    assert done.returncode != 0
    assert (done.stdout + done.stderr).count("skewksp.S2MR: the matrix is not skew-symmetric") == 1


def test_c_program_names_the_valid_types_once(advection):
    done = launch(*with_solver(advection, "s3mr"), ranks=2, check=False, env=CONFIG)
    assert done.returncode != 0
    assert len(re.findall(r"skewksp has no type s3mr.*S3LQ, S3MR", done.stdout + done.stderr)) == 1


def test_a_complex_host_that_loads_the_real_petsc4py(tmp_path):
    others = [path for path in Path(CONFIG["PETSC_DIR"]).parent.glob("*-linux-gnu-complex") if not COMPLEX]
    if not others:
        pytest.skip("needs Debian's real and complex PETSc")
    if not (others[0] / "include/petscts.h").exists():
        pytest.skip("needs Debian's libpetsc-complex-dev")
    program = compile_c("tests/programs/default_test.c", tmp_path, root=others[0])
    done = launch(*with_solver(program, "S3MR"), check=False, env=CONFIG)
    assert done.returncode != 0 and "Segmentation" not in done.stderr
    assert re.search("this program runs on .*complex.*petsc4py was built for .*real", done.stderr)


def test_a_host_that_is_not_position_independent(tmp_path):
    program = compile_c("tests/programs/default_test.c", tmp_path, "-no-pie", "-fno-pie")
    options = "-ksp_rtol 1e-2 -ksp_skew_error_rtol 1e-10"
    output = launch(*with_solver(program, "S3LQ"), *options.split(), env=CONFIG).stdout
    assert float(output) < 1e-10


def test_wave(tmp_path):
    output, solution = integrate(tmp_path, "examples/wave_midpoint.py", "-log_view", ranks=2)
    direct = integrate(tmp_path, "examples/wave_midpoint.py", *DIRECT)[1]
    np.testing.assert_allclose(solution, direct, atol=1e-10)
    phases = re.findall(r"dt (\S+), t (\S+), energy drift (\S+)", output)
    assert [phase[:2] for phase in phases] == [("0.01", "0.10"), ("0.04", "0.50"), ("0.02", "0.70")]
    assert all(abs(float(drift)) < 1e-10 for *_, drift in phases)
    assert event_count(output, "KSPSolve") == 30
    assert event_count(output, "SkewAnalyse") == 3
    assert event_count(output, "SkewPack") == (1 if FUSED else 0)  # a new time step changes only the shift
