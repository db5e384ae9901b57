"""Races solvers to the same true residual. `--compare` and the benchmark both use it.

Each of PETSc's solvers would stop on a norm of its own. So a first run, with a test on the true residual,
finds how many iterations it needs. A timed run then makes just those, and pays for no check.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from .._operator.probes import can_start_ilu, is_hermitian
from .._petsc.ksp import Reason, reason_name
from .._petsc.mat import HOST_AIJ
from .._petsc.pc import lu_ordering, sub_pcs
from .._petsc.vectors import Resources, extremes, largest, norm, owned
from .problem import Problem
from .solve import timed

#: A peer is given up once it is set to take this many times as long as the fastest so far.
_MARGIN = 1.5
#: The first run stands for a timed one if the test took less than this share of it.
_DISTURBANCE = 0.02
#: MUMPS's extra workspace, in percent. With its default it fails wherever it has to pivot much.
_WORKSPACE = 200


class Goal(NamedTuple):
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
    #: For the PCs lu and redundant, who factorises. The factors are kept for all solves.
    package: str = ""
    #: The iterations of each solve.
    counts: list[int] = field(default_factory=list)
    residual: float = math.nan
    #: The seconds for the set-up and the solves, and for one more solve with the factors.
    seconds: float = math.nan
    later: float = math.nan
    #: Why it did not reach the goal, or nothing.
    failure: str = ""
    #: In the first solve, its own norm at each iteration, scaled to start at ‖b‖.
    history: dict[int, float] = field(default_factory=dict)

    @property
    def label(self) -> str:
        if self.package:
            return "lu, redundant" if self.pc == "redundant" else f"lu, {self.package}"
        return self.kind + (", scaled" if self.scaled else "" if self.pc == "none" else f" + {self.pc}")


def why_missed(reason: int) -> str:
    """For a solve that has ended with this reason, short of the goal."""
    return reason_name(reason) if reason < 0 else "the true residual is larger"


def peers(problem: Problem) -> list[Peer]:
    """The iterative ones that apply. Scaling by a constant diagonal would only add work."""
    mat = problem.mat
    if len(set(mat.getSize())) > 1:
        return [Peer("lsqr")]
    with owned(mat.getDiagonal()) as diagonal:
        least, most = extremes(mat.comm, np.abs(diagonal.array_r))
    found = [Peer(kind, scaled=True) for kind in ("cgne", "lsqr") if 0 < least < most]
    found += [Peer(kind) for kind in ("cgne", "lsqr")]
    if mat.getType() in HOST_AIJ:
        ilu = "ilu" if mat.comm.size == 1 else "bjacobi"
        failure = "" if least else "ILU needs a diagonal without zeros"  # it would fail on some ranks only
        found += [Peer(kind, ilu, failure=failure) for kind in ("bcgs", "gmres")]
    found += [Peer(kind, "jacobi" if 0 < least < most else "none") for kind in ("bcgs", "gmres")]
    return found + [Peer(kind) for kind in ("cg", "minres") if is_hermitian(mat.mult, problem.b)]


def direct_peers(mat: PETSc.Mat) -> list[Peer]:
    """PETSc's own LU, on a copy on each rank, and the parallel packages. Flexible GMRES applies the factors
    once, and again only if need be."""
    failure = "" if can_start_ilu(mat) else "PETSc's own LU needs a diagonal without zeros"
    own = Peer("fgmres", "lu" if mat.comm.size == 1 else "redundant", package="petsc", failure=failure)
    packages = filter(PETSc.Sys.hasExternalPackage, ("mumps", "superlu_dist"))
    return [own, *(Peer("fgmres", "lu", package=name) for name in packages)]


def _configure_lu(pc: PETSc.PC, package: str) -> None:
    lu = sub_pcs(pc)[0] if pc.getType() == "redundant" else pc
    lu.setFactorSolverType(package)
    if package == "petsc":
        lu.setFactorOrdering(lu_ordering())
        lu.setFactorShift("none")
        lu.setFactorPivot(zeropivot=0.0)  # the default is absolute, and so depends on the units
    if package == "mumps":
        lu.setFactorSetUpSolverType()
        lu.getFactorMatrix().setMumpsIcntl(14, _WORKSPACE)


class Race:
    """One solve for each of `changes`, which put new values into the matrix or into b."""

    #: Whether the peers keep their first PC.
    reuses_pc = True

    def __init__(self, problem: Problem, goal: Goal, changes: Sequence[Callable | None] = (None,)) -> None:
        self.problem = problem
        self.goal = goal
        self._changes = changes
        #: The seconds and the iterations of each solve of the last run.
        self.times: list[float] = []
        self.counts: list[int] = []

    def screen(self, peers: list[Peer], allowance: Callable, least: float = 0.0) -> Iterator[Peer]:
        """Runs each in turn. `allowance` gives the seconds for the next of so many that are left, and none is
        given up before `least`."""
        best = math.inf
        for index, peer in enumerate(peers):
            if not peer.failure:
                self._first_run(peer, max(min(allowance(len(peers) - index), _MARGIN * best), least))
                best = best if peer.failure else min(best, peer.seconds)
            yield peer

    def time_peer(self, peer: Peer) -> float:
        with owned(self._peer_ksp(peer)) as ksp:
            seconds, reached = self.time_own(ksp, peer)
        peer.failure = "" if reached else why_missed(0)
        return seconds

    def time_own(self, ksp: PETSc.KSP, peer: Peer | None = None) -> tuple[float, bool]:
        """The seconds, and whether each solve reached the goal. A peer with counts makes just those."""
        peer = peer or Peer(ksp.getType())
        self.times = []
        self.counts = []
        with owned(self.problem.mat.createVecRight()) as x:
            for index, change in enumerate(self._changes):
                if change is not None:
                    change()
                if peer.counts:
                    ksp.setTolerances(max_it=peer.counts[index])
                with Resources() as resources:
                    self._scale = resources.keep(self._scale_operator(ksp)) if peer.scaled else None
                    b = resources.keep(self.problem.b * self._scale) if peer.scaled else self.problem.b
                    self._started = time.perf_counter()
                    self.times.append(timed(x.comm, partial(ksp.solve, b, x)))
                    self.counts.append(ksp.getIterationNumber())
                    peer.residual, measure = self.measure(x, self._scale)
                if not measure <= self.goal.level:
                    return sum(self.times), False
        return sum(self.times), True

    def measure(self, x: PETSc.Vec, scale: PETSc.Vec | None) -> tuple[float, float]:
        if scale is not None:
            x.pointwiseMult(x, scale)
        return self.problem.residuals(x, self.goal.normal)

    def _scale_operator(self, ksp: PETSc.KSP) -> PETSc.Vec:
        """Returns the factors, which also take the KSP's solution back to the user's."""
        scale = self.problem.mat.getDiagonal()
        scale.getArray()[:] = np.abs(scale.getArray()) ** -0.5
        with owned(self.problem.mat.copy()) as scaled:
            scaled.diagonalScale(scale, scale)
            ksp.setOperators(scaled)
        return scale

    def _peer_ksp(self, peer: Peer) -> PETSc.KSP:
        ksp = PETSc.KSP().create(self.problem.mat.comm)
        ksp.setOptionsPrefix("compare_")
        ksp.setOperators(self.problem.mat)
        ksp.setType(peer.kind)
        ksp.getPC().setType(peer.pc)
        ksp.getPC().setReusePreconditioner(self.reuses_pc)
        if peer.package:
            _configure_lu(ksp.getPC(), peer.package)
        ksp.setFromOptions()
        if peer.pc != "none" and ksp.getType() in ("gmres", "bcgs"):
            ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(rtol=0.0, atol=0.0, divtol=1e300, max_it=self.goal.max_it)
        return ksp

    def _first_run(self, peer: Peer, limit: float) -> None:
        b_norm = norm(self.problem.b)
        rtol = max(self.goal.level / (b_norm or 1.0), 1e-300)
        testing = first = best = threshold = 0.0

        def test(ksp: PETSc.KSP, iteration: int, estimate: float) -> int:
            """It forms the true residual once the solver's own norm is below the threshold."""
            nonlocal testing, first, best, threshold
            entered = time.perf_counter()
            if iteration == 0:
                first = estimate or 1.0
                best = 1.0
                threshold = 100 * rtol
            relative = estimate / first
            if not self.counts:
                peer.history[iteration] = relative * b_norm
            if not relative < 1e10:
                return Reason.DTOL
            # After a fifth of its time a peer has to be on course. The mean rate flatters one that slows.
            best = min(best, relative)
            progress = 1.0 if self.goal.normal or best <= rtol else math.log(best, rtol)
            share = max((len(self.counts) + progress) / len(self._changes), 0.2) if iteration > 2 else 1.0
            (spent,) = largest(ksp.comm, sum(self.times) + entered - self._started - testing)
            measure = math.inf
            if self.goal.normal or relative <= threshold:
                ksp.buildSolution(work) if iteration else work.zeroEntries()
                _, measure = self.measure(work, self._scale)
                threshold = relative * min(3 * self.goal.level / (measure or 1.0), 1.0)
            testing += time.perf_counter() - entered
            if measure <= self.goal.level:
                return Reason.RTOL
            if spent > share * limit and (iteration or self.counts):  # factors, once made, are applied
                peer.failure = f"given up: set to take over {limit:.3g} s"
            return Reason.MAX_IT if peer.failure else Reason.ITERATING

        with owned(self._peer_ksp(peer)) as ksp, owned(self.problem.mat.createVecRight()) as work:
            ksp.setConvergenceTest(test)
            seconds, reached = self.time_own(ksp, peer)
            peer.failure = "" if reached else peer.failure or why_missed(ksp.getConvergedReason())
            if reached and peer.package:
                peer.later = timed(ksp.comm, lambda: ksp.getPC().apply(self.problem.b, work))
        (testing,) = largest(self.problem.mat.comm, testing)
        peer.counts = self.counts
        peer.seconds = seconds - testing
        if reached and testing > _DISTURBANCE * seconds and all(peer.counts):
            peer.seconds = self.time_peer(peer)
