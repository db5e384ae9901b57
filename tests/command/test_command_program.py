"""The command as a process of its own: its streams and its exit status."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from desk import B, S, market
from support import ROOT, launch


def test_as_a_program(desk, path):
    done = launch("-m", "skewksp", path, "--shift", "-0.05", "--compare", "-ksp_converged_reason", ranks=2)
    assert done.stdout.count("alpha = -0.05") == done.stdout.count("Linear solve converged") == 1
    assert launch("-m", "skewksp", path, "--method", "S2MR", "-ksp_max_it", 1, check=False).returncode == 1


@pytest.mark.parametrize("option", ["--compare", "-help"])
def test_a_closed_pipe_ends_it_quietly(path, option):
    """As after `| head`, but without a race: the reader is gone before the first line."""
    reading, writing = os.pipe()
    os.close(reading)
    command = [sys.executable, "-m", "skewksp", path, option]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ, stdout=writing, stderr=subprocess.PIPE, timeout=120
    )
    os.close(writing)
    assert (done.returncode, done.stderr) == (-signal.SIGPIPE, b"")


def test_petsc_help():
    done = launch("-m", "skewksp", "-help")
    assert all(option in done.stdout for option in ("--compare", "-ksp_rtol", "-ksp_skew_kernels"))


def test_bad_input_as_a_program(desk, path):
    cut = desk.write("cut.mtx", path.read_text()[:900])
    done = launch("-m", "skewksp", cut, ranks=2, check=False)
    assert done.returncode == 2 and done.stderr.count("cut.mtx") == 1 and "Traceback" not in done.stderr
    done = launch("-m", "skewksp", path, "-options_file", desk.folder / "missing", check=False)
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1 and "missing" in done.stderr


def test_an_error_on_one_rank_ends_the_job(desk):
    """ILU fails on the first rank's block only, and the second rank waits in the solver."""
    path = desk.write("A.mtx", market(S + np.diag(B > 1), sparse=True))
    done = launch("-m", "skewksp", path, "-ksp_type", "gmres", "-pc_type", "bjacobi", ranks=2, check=False)
    assert done.returncode == 2 and done.stderr.count("missing diagonal") == 1
