"""With the same rows on each rank, twice the ranks send and store no more than the methods explain."""

import json
import shutil
import sys

import pytest
from petsc4py import PETSc
from support import DEBUGGING, ROOT, launch, needs_fused

CASES = ["S3LQ", "Auto, skew", "Auto, weighted", "Auto, general", "Splitting"]
pytestmark = [
    needs_fused,
    pytest.mark.skipif(DEBUGGING, reason="PETSc's checks add reductions"),
    pytest.mark.skipif(sys.platform != "linux" or not shutil.which("mpicc"), reason="needs Linux and mpicc"),
]


@pytest.fixture(scope="module")
def counts():
    """In a line of 4 or 8 ranks, the busiest has two neighbours."""
    arguments = "--ranks", 4, 8, "--side", 64, "--strips", "--json", "--cases", *CASES
    return json.loads(launch(ROOT / "benchmarks/counts.py", *arguments).stdout)


def test_a_step_of_s3lq_is_one_exchange_and_one_reduction(counts):
    step = counts["8"]["S3LQ"]["iteration"]
    assert 2 <= step["messages"] <= 2.3  # up to a tenth of the steps are made ahead
    assert step["bytes"] == pytest.approx(step["messages"] * 64 * PETSc.ScalarType().nbytes)
    assert 1 <= step["reductions"] <= 1.2


@pytest.mark.parametrize("case", CASES)
def test_the_iteration_does_not_grow(counts, case):
    few, many = (counts[ranks][case] for ranks in "48")
    assert many["solve"]["iterations"] <= 1.15 * few["solve"]["iterations"]
    for name in "messages", "bytes", "reductions", "collective_bytes":
        assert 0 < many["iteration"][name] <= 1.1 * few["iteration"][name]
    assert many["iteration"]["gathers"] == many["iteration"]["all_to_alls"] == 0
    assert many["solve"]["peak MB"] <= few["solve"]["peak MB"] + 0.5


@pytest.mark.parametrize("case", CASES)
def test_the_set_up_gains_only_a_round_of_pointer_jumping(counts, case):
    """Such a round is 3 reductions and 4 messages, and a set-up joins trees up to three times."""
    few, many = (counts[ranks][case]["set-up"] for ranks in "48")
    assert many["all_to_alls"] == 0
    assert many["gathers"] == few["gathers"]
    assert 0 < many["reductions"] <= few["reductions"] + 3 * 3
    assert 0 < many["messages"] <= few["messages"] + 3 * 4
    assert many["bytes"] <= 1.05 * few["bytes"]
    assert many["collective_bytes"] <= few["collective_bytes"] + 500
    assert counts["8"][case]["solve"]["partners"] <= 5  # with 7, one rank would serve all others
