"""Thousands of steps on one KSP, with trouble among them. `make test-soak` runs it on 2 ranks."""

import resource

import numpy as np
import problems
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from petsc4py import PETSc
from support import WORLD, logged, make_ksp, raises, refill, run, to_mat

pytestmark = [pytest.mark.mpi, pytest.mark.timeout(0), pytest.mark.usefixtures("sound_log")]
STEPS, M = 5000, 40
EVENTS = "same", "same", "same", "same", "values", "values", "new Mat", "exception", "NaN", "zero pivot"
RUNS = {
    "named": ("S3MR", problems.five_points(M, -0.5, 0.2, 0.5), {}),
    "Chebyshev": ("Auto", problems.five_points(M, -0.5, 0.1, 0.5), {"factor_memory": 0}),
    "splitting": ("Auto", problems.five_points(M, -1.2, 0.5, 0.8), {"factor_memory": 0}),
    "factorisation": ("Auto", problems.five_points(M, -1.02, 0.05, 0.98), {}),
    "ILU": ("Auto", problems.five_points(M, -1.0, 1.2, -0.01), {}),
    "chosen PC": ("Auto", problems.five_points(M, -1.3, 2, -0.7), {"pc": "gamg"}),
}


def megabytes():
    """The most that any rank has held."""
    return max(WORLD.tompi4py().allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)) / 1024


def go_through(event, ksp, A, b):
    """Leaves the KSP with these values, unless the event is "same"."""
    mat = ksp.getOperators()[0]
    if event == "new Mat":
        ksp.setOperators(to_mat(A))
        mat.destroy()
        return
    if event == "exception":
        ksp.setMonitor(lambda _, iteration, __: 1 / (iteration == 0))
        with raises(ZeroDivisionError):
            run(ksp, b)
        ksp.monitorCancel()
    elif event != "values":
        odd, row = A.tocsr(copy=True), mat.getOwnershipRanges()[-2]
        odd[row, row] = np.nan if event == "NaN" else 0
        refill(mat, odd)
        assert (run(ksp, b).reason > 0) == (event != "NaN")
    refill(mat, A)


@pytest.mark.parametrize("name", RUNS)
def test_memory_and_iterations_stay_flat(name):
    method, first, settings = RUNS[name]
    rng, A, counts, memory = np.random.default_rng(0), first, [], []
    ksp = make_ksp(method, to_mat(A), rtol=1e-8, **settings)
    for step in range(STEPS):
        event, b = rng.choice(EVENTS), rng.standard_normal(M * M)
        if event != "same" and (method == "Auto" or event != "zero pivot"):
            go_through(event, ksp, A := first + 1e-3 * rng.random() * sp.identity(M * M), b)
        solves, result = logged("KSPSolve"), run(ksp, b)
        assert result.reason > 0 and norm(b - A @ result.x) <= 1e-8 * norm(b), (step, event)
        assert logged("KSPSolve") > solves
        counts.append(result.iterations)
        if step % 100 == 99:
            PETSc.garbage_cleanup(WORLD)
            memory.append(megabytes())
    ksp.destroy()
    early, *_, late = np.reshape(counts, (5, -1)).mean(axis=1)
    PETSc.Sys.Print(f"{name}: {early:.1f} to {late:.1f} iterations, {memory[9]:.1f} to {memory[-1]:.1f} MB")
    assert late <= 1.15 * early and memory[-1] <= memory[9] + 5
