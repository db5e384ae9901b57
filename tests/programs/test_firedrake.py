"""The Firedrake example on two ranks: `make test-firedrake`."""

import importlib.util
import re

import pytest
from support import launch

pytestmark = pytest.mark.skipif(
    not importlib.util.find_spec("irksome"), reason="needs Firedrake, which `make test-firedrake` installs"
)


def wave(*arguments, options=""):
    small = "-cells", 48, "-steps", 4
    env = {"PETSC_OPTIONS": f"-auto_ksp_view {options}"}
    return launch("examples/wave_firedrake.py", *small, *arguments, ranks=2, env=env, timeout=230).stdout


def drift(output):
    return float(re.search(r"^Auto .*energy drift (\S+)", output, re.MULTILINE)[1])


@pytest.mark.parametrize("stages", [1, 2])
def test_the_example_agrees_with_a_direct_solver_and_keeps_the_energy(stages):
    output = wave("-stages", stages)
    assert output.count("Python: skewksp.Auto") == 4 and "nothing to do" not in output
    assert float(re.search(r"relative difference: (\S+)", output)[1]) < 1e-6
    assert drift(output) < 1e-7
    assert "route: the triangular splitting" in output


def test_the_tolerance_sets_the_drift():
    assert drift(wave("-rtol", 1e-12)) < 1e-11 < drift(wave("-rtol", 1e-4))


def test_the_view_tells_of_an_lu():
    assert "set pc_type to none" in wave(options="-auto_pc_type lu")
