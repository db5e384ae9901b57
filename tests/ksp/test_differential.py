"""Random sequences of what applications do, and of trouble. Where PETSc's fgmres runs through and is right,
so is Auto."""

import os

import numpy as np
import problems
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from petsc4py import PETSc
from support import WORLD, cause, fill, from_options, interrupt_at, logged, options, to_array, to_mat

pytestmark = [pytest.mark.mpi, pytest.mark.usefixtures("sound_log")]
M, RTOL = 32, 1e-8
N = M * M
SKEW, LAPLACIAN = sp.csr_matrix(problems.convection(M, 0)), sp.csr_matrix(problems.laplacian(M))
ONE = sp.identity(N)
#: Auto has a different route for each.
MATRICES = [
    problems.convection_diffusion(M) + 0.3 * ONE,
    ONE + 2 * SKEW,
    sp.diags(np.linspace(1, 3, N)) + SKEW,
    1.8 * ONE - 0.2 * LAPLACIAN + 3 * SKEW,
]
KINDS = (
    "none",
    "jacobi",
    "sor",
    "bjacobi",
    "asm",
    "redundant",
    "fieldsplit",
    *["ilu", "lu"] * (WORLD.size == 1),
)


class Application:
    """Each action draws as many random numbers, whatever the solver."""

    def __init__(self, solver, seed):
        self.rng, self.solver, self.outcomes = np.random.default_rng(seed), solver, []
        self._draw_matrix()
        with options(f"{solver} -ksp_rtol {RTOL} -ksp_max_it 2000"):
            self.ksp = from_options(self.mat)
        self.held, self.kind, self.is_set_up = self.ksp.getPC(), None, False

    def _draw_matrix(self):
        self.A = MATRICES[self.rng.integers(len(MATRICES))] * self.rng.uniform(0.5, 2)
        self.mat = to_mat(self.A)

    def _pc(self):
        return self.held if self.rng.random() < 0.5 else self.ksp.getPC()

    def set_operators(self):
        self._draw_matrix()
        pmat = to_mat(self.A + 0.1 * ONE) if self.rng.random() < 0.3 else self.mat
        (self.ksp if self.rng.random() < 0.5 else self._pc()).setOperators(self.mat, pmat)

    def set_up(self):
        self.ksp.setOperators(*self.ksp.getOperators())
        self.ksp.setUp()

    def reach_sub_solvers(self):
        self.set_up()
        pc, kind = self._pc(), self.rng.choice(["jacobi", "sor", "lu" if self.kind == "asm" else "asm"])
        reach = {"asm": pc.getASMSubKSP, "fieldsplit": pc.getFieldSplitSubKSP}.get(self.kind, list)
        for sub in reach():
            sub.getPC().setType(kind)

    def change_pc(self):
        pc, kind = self._pc(), self.rng.choice(KINDS)
        pc.setType(kind)
        if kind == "fieldsplit" != self.kind:
            own = np.arange(*self.mat.getOwnershipRange(), dtype=PETSc.IntType)
            pc.setFieldSplitIS(*((str(i), PETSc.IS().createGeneral(own[own % 2 == i])) for i in (0, 1)))
        self.kind = kind

    def reuse(self):
        self._pc().setReusePreconditioner(self.rng.random() < 0.6)

    def change_values(self):
        shift = self.rng.choice([0.01, 1.0])
        self.mat.shift(shift)
        self.A = self.A + shift * ONE

    def read_options(self):
        with options(self.solver):
            self.ksp.setFromOptions()

    def reset(self):
        if self.kind != "fieldsplit":  # which forgets its splits
            self.ksp.reset()
            self.ksp.setOperators(self.mat)

    def solve(self, transposed=False):
        b, (x, rhs) = self.rng.standard_normal(N), self.mat.createVecs()
        (self.ksp.solveTranspose if transposed else self.ksp.solve)(fill(rhs, b), x)
        residual = norm(b - (self.A.T if transposed else self.A) @ to_array(x)) / norm(b)
        self.outcomes.append((self.ksp.getConvergedReason() > 0, residual))

    def solve_transposed(self):
        # Some of PETSc's PCs raise an error, which would leave locks behind.
        self.solve(transposed=self.kind not in ("sor", "asm", "fieldsplit"))

    def interrupted_solve(self):
        """At any call on one rank. On several, an exception has to come on all, as it does from a monitor."""
        call, (x, rhs) = int(2 ** self.rng.uniform(0, 10)), self.mat.createVecs()
        if "skewksp" not in self.solver:
            return  # fgmres would not get over it
        if WORLD.size > 1:
            self.ksp.setMonitor(lambda *_: 1 / 0)
        rhs.set(1)
        try:
            with interrupt_at(call if WORLD.size == 1 else 0):
                self.ksp.solve(rhs, x)
        except (KeyboardInterrupt, ZeroDivisionError, PETSc.Error) as error:
            assert not isinstance(cause(error), PETSc.Error)
        self.ksp.monitorCancel()
        assert (to_array(rhs) == 1).all()
        rhs.set(2)  # it is not locked

    def _solve_with_entry(self, row, value):
        """fgmres is spared this too, since it can hang."""
        if "skewksp" in self.solver:
            for entry in value, self.A.tocsr()[row, row]:
                self.mat.setValue(row, row, entry)
                self.mat.assemble()
                self.ksp.setOperators(*self.ksp.getOperators())
                if entry is value:
                    x, rhs = self.mat.createVecs()
                    rhs.set(1)
                    self.ksp.solve(rhs, x)
                    assert (self.ksp.getConvergedReason() > 0) == (value == 0) and np.isfinite(
                        to_array(x)
                    ).all()

    def zero_pivot_on_one_rank(self):
        if self.kind != "fieldsplit":  # whose own solvers would hang
            self._solve_with_entry(self.mat.getOwnershipRanges()[-2], 0.0)

    def nan_step(self):
        if self.kind != "fieldsplit":
            self._solve_with_entry(N - 1, np.nan)

    def play(self):
        actions = [self.set_operators, self.set_up, self.reach_sub_solvers, self.change_pc, self.reuse]
        actions += [
            self.change_values,
            self.read_options,
            self.reset,
            self.solve_transposed,
            self.zero_pivot_on_one_rank,
            self.nan_step,
            *[self.interrupted_solve] * 2,
            *[self.solve] * 4,
        ]
        for _ in range(14):
            actions[self.rng.integers(len(actions))]()
        solves = logged("KSPSolve")
        self.solve()
        assert logged("KSPSolve") > solves and not self.ksp.getInitialGuessNonzero()
        self.ksp.destroy()
        return self.outcomes


@pytest.mark.parametrize(
    "seed", range(int(os.environ.get("SKEWKSP_EXAMPLES", 40 if WORLD.size == 1 else 12)))
)
def test_auto_is_right_wherever_fgmres_is(seed):
    theirs = Application("-ksp_type fgmres", seed).play()
    ours = Application("-ksp_type python -ksp_python_type skewksp.Auto", seed).play()
    for (converged, residual), (we_converged, our_residual) in zip(theirs, ours, strict=True):
        assert we_converged or not (converged and residual <= 2 * RTOL)
        assert our_residual <= RTOL or not we_converged
