"""Times our solvers and their peers on one problem, to the same true residual."""

import math

import problems
from cases import PC
from petsc4py import PETSc

import skewksp
from skewksp._command.problem import Problem
from skewksp._command.race import Goal, Race
from skewksp._ksp.context import routes_of

TOLERANCE = 1e-8
#: The first peer gets this many times the time of our fastest.
PATIENCE = 60


def with_splitting(ksp):
    ksp.setType("bcgs")
    ksp.setPCSide(PETSc.PC.Side.RIGHT)
    ksp.setTolerances(rtol=TOLERANCE, divtol=1e8)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonType("skewksp.Splitting")
    return ksp


def own_ksp(name, A, pc=None, **settings):
    method, *precision = name.split()
    ksp = PETSc.KSP().create()
    ksp.setOperators(A)
    if name == PC:
        return with_splitting(ksp)
    ksp.setType("python")
    ksp.setPythonContext(getattr(skewksp, method)(precision=precision[0] if precision else None, **settings))
    ksp.setTolerances(rtol=TOLERANCE, max_it=100000)
    if pc:
        ksp.getPC().setType(pc)
    return ksp


def race_on(A, changes=(None,) * 3):
    b = problems.right_hand_side(A)
    return Race(Problem(A, b, None, "", ""), Goal(TOLERANCE * b.norm(), False, 100000), changes)


def time_own(race, name, pc=None, **settings):
    ksp = own_ksp(name, race.problem.mat, pc, **settings)
    seconds, reached = race.time_own(ksp)
    result = (
        seconds if reached else math.inf,
        ksp.getIterationNumber(),
        name if name == PC else routes_of(ksp.getPythonContext()).route.title,
    )
    ksp.destroy()
    return result


def fastest_peers(race, rivals, seconds):
    """Those that may turn out the fastest, after one timing each."""
    finished = [peer for peer in race.screen(rivals, lambda _: seconds) if not peer.failure]
    return [peer for peer in finished if peer.seconds <= 1.15 * min(other.seconds for other in finished)]
