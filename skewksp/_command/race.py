"""Races solvers to the same true residual. `--compare` and the benchmark both use it.

Each of PETSc's solvers would stop on a norm of its own. So a first run, watched by a test on the true
residual, finds how many iterations it needs. A timed run then makes just those, and pays for no check.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from petsc4py import PETSc

from .._operator.probes import is_hermitian
from .._petsc import Reason, reason_name
from .._petsc.vectors import Resources, extremes, largest, norm, owned
from .problem import Problem
from .solve import timed

#: A peer is given up once it is set to take this many times as long as the fastest so far.
MARGIN = 1.5
#: A watched run stands for a timed one if the test took less than this share of it.
_DISTURBANCE = 0.02
#: MUMPS's extra workspace, in percent. With its default it fails wherever it has to pivot much.
_WORKSPACE = 200


@dataclass(frozen=True)
class Goal:
    """‖r‖, or ‖Aᴴr‖ if `normal`, is to fall to `level`."""

    level: float
    normal: bool
    max_it: int


@dataclass
class Peer:
    """One of PETSc's solvers, and how it has fared."""

    kind: str
    pc: str = "none"
    #: Whether it gets the matrix scaled symmetrically by its diagonal, which is not timed.
    scaled: bool = False
    #: For the PC lu, who factorises. The factors are kept for all solves.
    package: str = ""
    #: For each solve.
    counts: list[int] = field(default_factory=list)
    residual: float = math.nan
    #: Set-up and solves.
    seconds: float = math.nan
    #: One more solve with the factors.
    later: float = math.nan
    #: Why it did not reach the goal, or nothing.
    failure: str = ""
    #: In the first solve, its own norm at each iteration, scaled to start at ‖b‖.
    history: dict[int, float] = field(default_factory=dict)

    @property
    def label(self) -> str:
        if self.package:
            return f"lu, {self.package}"
        return self.kind + (", scaled" if self.scaled else "" if self.pc == "none" else f" + {self.pc}")


def why_missed(reason: int) -> str:
    """For a solve that has ended with this reason, short of the goal."""
    return reason_name(reason) if reason < 0 else "the true residual is larger"


def peers(problem: Problem) -> list[Peer]:
    """Those that apply. Scaling by a diagonal of one size would only add work."""
    mat = problem.mat
    if len(set(mat.getSize())) > 1:
        return [Peer("lsqr")]
    with owned(mat.getDiagonal()) as diagonal:
        least, most = extremes(mat.comm, np.abs(diagonal.getArray(readonly=True)))
    found = []
    if 0 < least < most:
        found += [Peer(kind, scaled=True) for kind in ("cgne", "lsqr")]
    found += [Peer(kind) for kind in ("cgne", "lsqr")]
    if mat.getType() in ("seqaij", "mpiaij"):  # ILU may fail on some of the ranks only
        failure = "" if least else "ILU needs a diagonal without zeros"
        found += [
            Peer(kind, "ilu" if mat.comm.size == 1 else "bjacobi", failure=failure)
            for kind in ("bcgs", "gmres")
        ]
    found += [Peer(kind, "jacobi" if 0 < least < most else "none") for kind in ("bcgs", "gmres")]
    return found + [Peer(kind) for kind in ("cg", "minres") if is_hermitian(mat.mult, problem.b)]


def direct_peers(mat: PETSc.Mat) -> list[Peer]:
    """Each with its default ordering. Flexible GMRES applies the factors once, and again only if need be."""
    packages = [name for name in ("mumps", "superlu_dist") if PETSc.Sys.hasExternalPackage(name)]
    return [Peer("fgmres", "lu", package=name) for name in packages or ["petsc"] * (mat.comm.size == 1)]


class Race:
    """One solve for each of `changes`, which put new values into the matrix."""

    #: Whether the peers keep their first PC.
    reuses_pc = True

    def __init__(
        self, problem: Problem, goal: Goal, changes: Sequence[Callable[[], None] | None] = (None,)
    ) -> None:
        self.problem, self.goal, self._changes = problem, goal, changes
        #: The seconds and the iterations for each solve of the last run.
        self.times: list[float] = []
        self.counts: list[int] = []

    def screen(
        self, peers: list[Peer], allowance: Callable[[int], float], least: float = 0.0
    ) -> Iterator[Peer]:
        """Runs each in turn. `allowance` gives the seconds for the next of so many that are left, and none is
        given up before `least`."""
        best = math.inf
        for index, peer in enumerate(peers):
            if not peer.failure:
                self._watch(peer, max(min(allowance(len(peers) - index), MARGIN * best), least))
                best = best if peer.failure else min(best, peer.seconds)
            yield peer

    def time_peer(self, peer: Peer) -> float:
        counts = iter(peer.counts)
        with self._peer_ksp(peer) as (ksp, load):

            def prepare() -> tuple[PETSc.Vec, PETSc.Vec | None]:
                ksp.setTolerances(max_it=next(counts))
                return load()

            seconds, peer.residual, reached = self._solves(ksp, prepare)
        peer.failure = "" if reached else why_missed(0)
        return seconds

    def time_own(self, ksp: PETSc.KSP) -> tuple[float, bool]:
        """For a KSP that stops by itself. Tells whether it reached the goal each time."""
        seconds, _, reached = self._solves(ksp, lambda: (self.problem.b, None))
        return seconds, reached

    def _solves(
        self, ksp: PETSc.KSP, prepare: Callable[[], tuple[PETSc.Vec, PETSc.Vec | None]]
    ) -> tuple[float, float, bool]:
        """`prepare` gives the right-hand side, and the factors that take the solution back to the user's."""
        self.times, self.counts = [], []
        with owned(self.problem.mat.createVecRight()) as x:
            for change in self._changes:
                if change is not None:
                    change()
                b, scale = prepare()
                self.times.append(timed(x.comm, lambda: ksp.solve(b, x)))  # noqa: B023
                self.counts.append(ksp.getIterationNumber())
                residual, measure = self.measure(x, scale)
                if not measure <= self.goal.level:
                    return sum(self.times), residual, False
        return sum(self.times), residual, True

    def measure(self, x: PETSc.Vec, scale: PETSc.Vec | None) -> tuple[float, float]:
        if scale is not None:
            x.pointwiseMult(x, scale)
        return self.problem.residuals(x, self.goal.normal)

    @contextmanager
    def _peer_ksp(
        self, peer: Peer
    ) -> Iterator[tuple[PETSc.KSP, Callable[[], tuple[PETSc.Vec, PETSc.Vec | None]]]]:
        mat, b = self.problem.mat, self.problem.b
        with Resources() as resources:
            ksp = resources.keep(PETSc.KSP().create(mat.comm))
            ksp.setOptionsPrefix("compare_")
            ksp.setType(peer.kind)
            ksp.getPC().setType(peer.pc)
            ksp.getPC().setReusePreconditioner(self.reuses_pc)
            if peer.package:
                ksp.setOperators(mat)
                ksp.getPC().setFactorSolverType(peer.package)
            if peer.package == "mumps":
                ksp.getPC().setFactorSetUpSolverType()
                ksp.getPC().getFactorMatrix().setMumpsIcntl(14, _WORKSPACE)
            ksp.setFromOptions()
            if peer.pc != "none" and ksp.getType() in ("gmres", "bcgs"):
                ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
            ksp.setTolerances(rtol=0.0, atol=0.0, divtol=1e300, max_it=self.goal.max_it)

            def load() -> tuple[PETSc.Vec, PETSc.Vec | None]:
                if not peer.scaled:
                    ksp.setOperators(mat)
                    return b, None
                scale = resources.keep(mat.getDiagonal())
                scale.getArray()[:] = np.abs(scale.getArray()) ** -0.5
                with owned(mat.copy()) as scaled:
                    scaled.diagonalScale(scale, scale)
                    ksp.setOperators(scaled)
                return resources.keep(b * scale), scale

            yield ksp, load

    def _watch(self, peer: Peer, limit: float) -> None:
        with self._peer_ksp(peer) as (ksp, load), owned(self.problem.mat.createVecRight()) as work:
            watch = _Watch(self, peer, work, limit, len(self._changes))
            ksp.setConvergenceTest(watch)
            seconds, peer.residual, reached = self._solves(ksp, lambda: watch.begin(*load()))
            reason = ksp.getConvergedReason()
            if peer.package and reached:
                peer.later = timed(ksp.comm, lambda: ksp.getPC().apply(self.problem.b, work))
        (excused,) = largest(self.problem.mat.comm, watch.excused)
        peer.seconds = seconds - excused
        if not reached:
            peer.failure = peer.failure or why_missed(reason)
        elif excused > _DISTURBANCE * seconds and all(peer.counts):
            peer.seconds = self.time_peer(peer)


class _Watch:
    """A convergence test on the true residual, which it forms once the solver's own norm is near the goal."""

    def __init__(self, race: Race, peer: Peer, work: PETSc.Vec, limit: float, solves: int) -> None:
        self._race, self._peer, self._work, self._limit, self._solves = race, peer, work, limit, solves
        self._b = norm(race.problem.b)
        #: The seconds in the solver, and in this test.
        self._spent = self.excused = 0.0

    def begin(self, b: PETSc.Vec, scale: PETSc.Vec | None) -> tuple[PETSc.Vec, PETSc.Vec | None]:
        self._goal = max(self._race.goal.level / (self._b or 1.0), 1e-300)
        self._scale, self._first, self._best, self._threshold = scale, 0.0, 1.0, 100 * self._goal
        self._peer.counts.append(0)
        self._left = time.perf_counter()
        return b, scale

    def __call__(self, ksp: PETSc.KSP, iteration: int, estimate: float) -> int:
        entered = time.perf_counter()
        self._spent += entered - self._left
        self._peer.counts[-1], self._first = iteration, self._first or estimate
        reason = self._judge(ksp, iteration, estimate / (self._first or 1.0))
        self._left = time.perf_counter()
        self.excused += self._left - entered
        return reason

    def _judge(self, ksp: PETSc.KSP, iteration: int, relative: float) -> int:
        goal, peer = self._race.goal, self._peer
        if len(peer.counts) == 1:
            peer.history[iteration] = relative * self._b
        if not relative < 1e10:
            return Reason.DTOL
        if goal.normal or relative <= self._threshold:
            ksp.buildSolution(self._work) if iteration else self._work.zeroEntries()
            measure = self._race.measure(self._work, self._scale)[1]
            if measure <= goal.level:
                return Reason.RTOL
            self._threshold = relative * min(3 * goal.level / measure, 1.0)
        # After a fifth of its time a peer has to be on course. Its mean rate flatters it if it slows down.
        self._best = min(self._best, relative)
        progress = (
            1.0 if goal.normal or self._best <= self._goal else math.log(self._best) / math.log(self._goal)
        )
        done = (len(peer.counts) - 1 + progress) / self._solves
        (spent,) = largest(ksp.comm, self._spent)
        if spent > self._limit * (max(done, 0.2) if iteration > 2 else 1.0):
            peer.failure = f"given up: set to take over {self._limit:.3g} s"
            return Reason.MAX_IT
        return Reason.ITERATING
