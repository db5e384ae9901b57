"""Times solvers side by side, to the same true residual."""

import math
import time
from dataclasses import dataclass, field

from mpi4py import MPI
from petsc4py import PETSc

TOLERANCE = 1e-8
#: A peer is given up once it is set to take this many times as long as the fastest one so far.
PATIENCE = 1.5

# Every diagonal here is constant in size, so Jacobi would only add work. ILU is by blocks on 2 ranks.
PEERS = [(name, pc) for pc in ("none", "ilu") for name in ("lsqr", "cgne", "bcgsl", "tfqmr", "bcgs", "gmres")]
PEERS.remove(("lsqr", "ilu"))  # lsqr's PC has to be one for the normal equations


def now():
    MPI.COMM_WORLD.barrier()
    return time.perf_counter()


def slowest(seconds):
    return MPI.COMM_WORLD.allreduce(seconds, MPI.MAX)


def true_residual(A, b, x):
    r = b.duplicate()
    A.mult(x, r)
    r.aypx(-1, b)
    value = r.norm() / b.norm()
    r.destroy()
    return value


@dataclass
class Contender:
    label: str
    options: str
    #: Whether to time a second solve, in place of the set-up and the first.
    later: bool = False
    rtol: float = TOLERANCE
    seconds: list = field(default_factory=list)
    iterations: int = 0
    residual: float = math.nan
    failure: str = ""
    kernels: str = ""

    def ksp(self, A):
        database = PETSc.Options()
        database.insertString(self.options)
        ksp = PETSc.KSP().create()
        ksp.setOperators(A)
        ksp.setTolerances(rtol=self.rtol, atol=0, max_it=100000)
        ksp.setFromOptions()
        for word in self.options.split()[::2]:
            database.delValue(word)
        return ksp

    def time(self, A, b, x):
        started = now()
        ksp = self.ksp(A)
        if self.later:
            ksp.solve(b, x)
            started = now()
        ksp.solve(b, x)
        self.seconds.append(slowest(time.perf_counter() - started))
        self.iterations, self.residual = ksp.getIterationNumber(), true_residual(A, b, x)
        if not self.residual <= TOLERANCE:
            self.failure = f"failed: true residual {self.residual:.0e}"
        if ksp.getType() == "python":
            self.kernels = ksp.getPythonContext()._planner.plan.notes[1]
        ksp.destroy()


def ours(method, kernels="auto", later=False):
    label = method if kernels == "auto" else f"{method}, {kernels}"
    return Contender(
        label, f"-ksp_type python -ksp_python_type skewksp.{method} -ksp_skew_kernels {kernels}", later
    )


def peer(name, pc, later=False):
    kind = "bjacobi" if pc == "ilu" and PETSc.COMM_WORLD.size > 1 else pc
    options = f"-ksp_type {name} -pc_type {kind} -ksp_convergence_test default"
    if pc != "none" and name != "cgne":
        options += " -ksp_pc_side right"
    return Contender(name if pc == "none" else f"{name} + ILU", options, later)


def calibrate(contender, A, b, x, limit):
    """Finds the rtol at which a peer's own norm first means a true residual of TOLERANCE, so that it
    stops there and pays for no check. Returns the time that it needed, or gives up after `limit`."""
    started, state = now(), {"threshold": 100 * TOLERANCE, "excused": 0.0}
    ksp, iterate = contender.ksp(A), x.duplicate()
    reasons = PETSc.KSP.ConvergedReason

    def test(ksp, iteration, norm):
        relative = norm / state.setdefault("first", norm)
        if not relative < 1e10:
            return reasons.DIVERGED_DTOL
        if relative <= state["threshold"]:
            paused = time.perf_counter()
            contender.residual = true_residual(A, b, ksp.buildSolution(iterate))
            state["excused"] += time.perf_counter() - paused
            if contender.residual <= TOLERANCE:
                contender.rtol = relative * (1 + 1e-9)
                return reasons.CONVERGED_RTOL
            if relative < 1e-4 * TOLERANCE or math.isnan(contender.residual):
                return reasons.DIVERGED_BREAKDOWN
            state["threshold"] = relative * max(TOLERANCE / contender.residual, 0.1)
        state["best"] = min(state.get("best", 1.0), relative)
        if iteration % 4 == 0:
            # After a fifth of the limit, the peer must be on course. Convergence slows down on these
            # problems, so its average rate so far flatters it.
            elapsed = slowest(time.perf_counter() - started - state["excused"])
            done = min(math.log(state["best"] or TOLERANCE) / math.log(TOLERANCE), 1)
            if elapsed > limit * max(done, 0.2):
                return reasons.DIVERGED_MAX_IT
        return reasons.ITERATING

    ksp.setConvergenceTest(test)
    try:
        ksp.solve(b, x)
        reason = ksp.getConvergedReason()
    except PETSc.Error:  # ILU without a diagonal
        reason = reasons.DIVERGED_BREAKDOWN
    seconds = slowest(time.perf_counter() - started - state["excused"])
    if reason <= 0:
        contender.failure = "slower" if reason == reasons.DIVERGED_MAX_IT else "failed"
    ksp.destroy()
    iterate.destroy()
    return math.inf if contender.failure else seconds


def screen(peers, A, b, x):
    """Calibrates the peers, and returns their times. lsqr and cgne, which come first, always stay in
    the race. The others stay if they are about as fast."""
    times = []
    for index, contender in enumerate(peers):
        times.append(calibrate(contender, A, b, x, PATIENCE * min(times) if index > 1 else math.inf))
    for contender, seconds in list(zip(peers, times, strict=True))[2:]:
        if seconds > 1.2 * min(times) and not contender.failure:
            contender.failure = "slower"
    return times


def race(A, b, own, peers, rounds):
    """Interleaved rounds."""
    x = A.createVecRight()
    screen(peers, A, b, x)
    for _ in range(rounds):
        for contender in own + peers:
            if not contender.failure:
                contender.time(A, b, x)
    x.destroy()
