"""Shows what other values of the package's thresholds would do, on one rank.

    python benchmarks/thresholds.py shifted restarts._DRIFT=1.2,10 precision._CONDITION=200,2e4

The first word is a sample of samples.py, or a case of cases.py, of which a later solve is timed. A threshold
is named by the end of its module's name and its own. For each value, and first for the package as it is, a
line has the geometric mean and the sum of the iterations, the solves that failed, those that converged with
an error above 1,000 rtol, and the seconds.
"""

import math
import sys
import time
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import problems
from cases import CASES
from measure import own_ksp
from petsc4py import PETSc
from samples import SAMPLES

import skewksp


def run_task(task):
    mat, totals = problems.distribute(task.matrices[0]), np.zeros(4)
    mat.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    operator = problems.shell(mat) if task.shell else mat
    ksp, (x, b) = own_ksp(f"{task.method} {task.precision or ''}", operator, task.pc), mat.createVecs()
    ksp.setTolerances(rtol=task.rtol, atol=0.0, max_it=50000)
    ksp.setInitialGuessNonzero(task.guess is not None)
    for A in task.matrices:
        if A is not task.matrices[0]:  # new values
            mat.setValuesCSR(A.indptr, A.indices, A.data)
            mat.assemble()
        b.array, x.array = A @ task.exact + task.inconsistency, 0.0 if task.guess is None else task.guess
        started = time.perf_counter()
        try:
            ksp.solve(b, x)
            converged = ksp.getConvergedReason() > 0
        except (skewksp.UsageError, PETSc.Error):
            converged = False
        seconds = time.perf_counter() - started
        error = np.linalg.norm((x.array - task.exact) / task.units) / np.linalg.norm(task.exact / task.units)
        inaccurate = converged and error > 1e3 * max(task.rtol, 1e-12)
        totals += ksp.getIterationNumber(), not converged, inaccurate, seconds
    for item in ksp, operator, mat:
        item.destroy()
    return totals


def run_case(case, A):
    """The last of its solvers, and the quickest of four solves."""
    ksp, b, x, seconds = own_ksp(case.ours[-1], A), problems.right_hand_side(A), A.createVecRight(), math.inf
    for _ in range(4):
        started = time.perf_counter()
        ksp.solve(b, x)
        seconds = min(seconds, time.perf_counter() - started)
    totals = ksp.getIterationNumber(), ksp.getConvergedReason() < 0, 0, seconds
    ksp.destroy()
    return totals


def changed(threshold, value):
    """Sets it in its module, and in those that have imported it."""
    ending, name = threshold.rsplit(".", 1)
    modules = [module for path, module in sys.modules.items() if path.startswith("skewksp.")]
    (owner,) = (
        module for module in modules if module.__name__.endswith(f".{ending}") and hasattr(module, name)
    )
    stack, old = ExitStack(), getattr(owner, name)
    for module in modules if name[0] != "_" else [owner]:
        if getattr(module, name, None) is old:
            stack.enter_context(patch.object(module, name, value))
    return stack


def main(workload, *settings):
    if sample := next((sample for sample in SAMPLES if sample.__name__ == workload), None):
        tasks = [sample(np.random.default_rng(seed)) for seed in range(SAMPLES[sample])]
    else:
        A = CASES[workload].make(problems, 1.0)

    def show(label):
        rows = np.array(list(map(run_task, tasks)) if sample else [run_case(CASES[workload], A)])
        mean = np.exp(np.log(np.maximum(rows[:, 0], 1)).mean())
        print("{:<48}{:>8.1f}{:>9.0f}{:>5.0f}{:>5.0f}{:>9.4f}".format(label, mean, *rows.sum(0)), flush=True)

    show(workload)
    for threshold, values in (setting.split("=") for setting in settings):
        for value in eval(f"[{values}]", {"inf": math.inf}):
            with changed(threshold, value):
                show(f"{threshold} = {value}")


if __name__ == "__main__":
    main(*sys.argv[1:])
