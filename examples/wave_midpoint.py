"""The wave equation p_t = v_x, v_t = p_x on a ring, by the implicit midpoint rule with a changing step.

    mpirun -n 2 python examples/wave_midpoint.py -n 1000 -log_view

On a staggered grid it is y' = S y with a skew-symmetric S. Each step solves with (2 / dt) I − S, and
conserves the energy ‖y‖² / 2 as far as that solve is accurate.

Options: -n 200 cells, and any of PETSc's. The event SkewPack in -log_view counts the set-ups.
"""

import sys

import numpy as np
import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

STEP_SIZES, STEPS_EACH = (0.01, 0.04, 0.02), 10


def wave_operator(n):
    """Even rows are p and odd rows are v, half a cell further on, so every row is the same difference."""
    size, comm = 2 * n, PETSc.COMM_WORLD
    first, end = size * comm.rank // comm.size, size * (comm.rank + 1) // comm.size
    row = np.arange(first, end, dtype=PETSc.IntType)
    S = PETSc.Mat().createAIJ(((end - first, size),) * 2, nnz=(3, 2))
    columns = np.column_stack([row - 1, row, row + 1]) % size
    S.setValuesRCV(row[:, None], columns, np.tile([-n, 0.0, n], (len(row), 1)))
    S.assemble()
    return S


class Wave:
    """The implicit form F(y, y') = y' − S y."""

    def __init__(self, S):
        self.S, self.shift = S, None

    def function(self, ts, t, y, y_dot, F):
        self.S.mult(y, F)
        F.aypx(-1.0, y_dot)

    def jacobian(self, ts, t, y, y_dot, shift, J, P):
        # TS asks at every step. If the matrix is left untouched, the solver keeps its set-up.
        if shift != self.shift:
            self.S.copy(J, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            J.scale(-1.0)
            J.shift(shift)
            self.shift = shift


def main():
    n = PETSc.Options().getInt("n", 200)
    if n < 2:
        sys.exit(f"-n takes at least 2 cells, not {n}")
    wave = Wave(wave_operator(n))
    y = wave.S.createVecRight()
    row = np.arange(*y.getOwnershipRange())
    y.array[:] = np.where(row % 2 == 0, np.exp(-200 * (row / (2 * n) - 0.5) ** 2), 0.0)

    ts = PETSc.TS().create()
    ts.setProblemType(PETSc.TS.ProblemType.LINEAR)
    ts.setType("theta")
    ts.setTheta(0.5)
    ts.setIFunction(wave.function, y.duplicate())
    ts.setIJacobian(wave.jacobian, wave.S.duplicate())
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.STEPOVER)
    ksp = ts.getKSP()
    ksp.setType("python")
    ksp.setPythonType("skewksp.S3MR")
    ksp.setTolerances(rtol=1e-12)
    ts.setFromOptions()

    initial = y.norm() ** 2 / 2
    for dt in STEP_SIZES:
        ts.setTimeStep(dt)
        ts.setMaxSteps(ts.getStepNumber() + STEPS_EACH)
        ts.solve(y)
        drift = y.norm() ** 2 / 2 / initial - 1
        PETSc.Sys.Print(f"step {ts.getStepNumber()}, dt {dt}, t {ts.getTime():.2f}, energy drift {drift:.1e}")


if __name__ == "__main__":
    main()
