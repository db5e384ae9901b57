"""The FEniCSx example and benchmark on two ranks: `make test-fenicsx`."""

import json
import re

import pytest
from support import launch

pytest.importorskip("dolfinx", minversion="0.10", reason="needs FEniCSx, which `make test-fenicsx` installs")


def test_the_example_agrees_with_a_direct_solver():
    # LinearProblem takes options under its prefix only.
    viewed = {"PETSC_OPTIONS": "-auto_ksp_view"}
    output = launch("examples/transport_fenicsx.py", "--cells", 120, "--steps", 3, ranks=2, env=viewed).stdout
    assert output.count("Python: skewksp.Auto") == 3
    assert re.findall(r"^(\w+) +\S+ s for 3 steps", output, re.MULTILINE) == ["auto", "mumps"]
    assert float(re.search(r"relative difference: (\S+)", output)[1]) < 1e-6


@pytest.mark.parametrize("program", ["transport", "supg", "upwind", "waves", "shallow_water", "momentum"])
def test_every_field_of_a_time_stepper_agrees_with_a_direct_solver(program):
    output = launch("benchmarks/fenicsx.py", program, "--size", 0.1, "--steps", 2, "--json", ranks=2).stdout
    results = json.loads(output.splitlines()[-1])
    assert len(results) == 2
    for result in results.values():
        assert result["seconds"]["Auto"] and result["difference"] < 1e-5
