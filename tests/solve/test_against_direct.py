"""No positive reason with a wrong x, and a positive one wherever the system is well conditioned.

SKEWKSP_EXAMPLES sets the number of cases, and SKEWKSP_FIRST the first seed.
"""

import os

import numpy as np
import pytest
from direct_cases import BOUNDARIES, DEFINITE_KINDS, DIAGONAL_KINDS, KINDS, REGION_UNITS, UNITS, System, pick
from petsc4py import PETSc
from random_cases import FAILURES
from support import (
    COMPLEX,
    GENERAL_METHODS,
    SHIFTED_METHODS,
    SKEW_METHODS,
    WORLD,
    Reason,
    make_ksp,
    needs_fused,
    run,
    to_mat,
)

pytestmark = [pytest.mark.mpi, needs_fused]
ASSEMBLED = "aij", "aij", "aij", "baij", "nest"
ANY_TYPE = *ASSEMBLED, "dense", "shell", "shell with a Pmat"
EVEN_UNITS = UNITS[:2]
#: Each solver with the kinds of matrix and the types that it takes.
SOLVERS = {
    "Auto": (KINDS, ANY_TYPE),
    "Auto chebyshev": (DIAGONAL_KINDS, ASSEMBLED),
    "Auto s3mr": ((*DEFINITE_KINDS, "skew"), ASSEMBLED),
    "Auto splitting": (DEFINITE_KINDS, ASSEMBLED),
    "Auto petsc": (DEFINITE_KINDS, ANY_TYPE),
    "Auto lsqr": (KINDS, ANY_TYPE),
    "Auto lu": (KINDS, ASSEMBLED),
    **dict.fromkeys(SHIFTED_METHODS, (DEFINITE_KINDS, ASSEMBLED)),
    **dict.fromkeys(SKEW_METHODS, (("skew",), ANY_TYPE)),
    **dict.fromkeys(GENERAL_METHODS, (KINDS, ANY_TYPE)),
}
WEIGHTED_CHOICE = [*SOLVERS, *["Auto"] * 7, *list(SOLVERS)[1:10]]


class Case:
    def __init__(self, seed, units=UNITS):
        rng = np.random.default_rng(seed)
        self.solver = pick(rng, WEIGHTED_CHOICE)
        self.method, self.route = [*self.solver.split(), "auto"][:2]
        kinds, types = SOLVERS[self.solver]
        kind, self.type, self.rtol = pick(rng, kinds), pick(rng, types), pick(rng, [1e-8, 1e-8, 1e-11, 0])
        self.is_skew_method = self.method in SHIFTED_METHODS + SKEW_METHODS or self.route in (
            "chebyshev",
            "s3mr",
        )
        # Other units would take the structure away, unless weights undo them.
        units = EVEN_UNITS if self.is_skew_method and kind not in DIAGONAL_KINDS else units
        boundary, direction = pick(rng, BOUNDARIES), pick(rng, [*["forward"] * 6, "adjoint", "transposed"])
        if self.is_skew_method and (boundary, direction) == ("rows", "transposed"):
            direction = "adjoint"  # Dirichlet columns are no structure of theirs
        self.system = System(rng, kind, pick(rng, units), boundary, direction, COMPLEX)
        self.memory = pick(rng, [0, 512]) if self.route == "auto" else 512
        self.precision = pick(rng, ["double", "mixed"])

    def solve(self):
        system = self.system
        pmat = to_mat(system.matrix) if self.type == "shell with a Pmat" else None
        if self.type == "nest":
            mat = PETSc.Mat().createNest([[to_mat(system.matrix)]])
        else:
            mat = to_mat(system.matrix, "shell+transpose" if "shell" in self.type else self.type)
        settings = {"rtol": self.rtol, "max_it": 3000, "precision": self.precision, "route": self.route}
        settings["factor_memory"] = self.memory
        ksp = make_ksp(self.method, mat, pmat, **settings)
        try:
            return run(ksp, system.b, system.guess, system.transposed)
        finally:
            ksp.destroy()
            mat.destroy()

    @property
    def must_converge(self):
        system = self.system
        if self.is_skew_method or (self.method == "Auto" and self.type in ASSEMBLED):
            return True
        return system.units == "plain"

    def fault(self, result):
        system = self.system
        if not np.isfinite(result.x).all():
            return "x is not finite"
        if result.reason == Reason.RTOL:
            return system.fault(result.x, self.rtol)
        return (
            "" if result.reason in FAILURES and not self.must_converge else f"the reason is {result.reason}"
        )

    def __str__(self):
        return (
            f"{self.solver} to {self.rtol:g}, {self.precision}, {self.memory} MB, {self.type}; {self.system}"
        )


FIRST = int(os.environ.get("SKEWKSP_FIRST", 0))
COUNT = int(os.environ.get("SKEWKSP_EXAMPLES", 400 if WORLD.size == 1 else 100))
#: Rare kinds: a field that looks like penalty rows, in an AIJ matrix and in a complex shell; rows that
#: depend on boundary values alone; a regular skew matrix beside far larger or smaller Dirichlet rows; and
#: small columns that make a regular matrix look singular once its 2-norm meets the tolerance.
RARE = 123424, 114589, 114024, 5595, 503771, 505777, 20033, 20538


@pytest.mark.parametrize("seed", [*range(FIRST, FIRST + COUNT), *RARE])
def test_against_a_direct_solve(seed):
    case = Case(seed)
    assert not case.fault(case.solve()), str(case)


@pytest.mark.parametrize("seed", range(FIRST, FIRST + COUNT // 3))
def test_regions_in_different_units(seed):
    case = Case(seed, REGION_UNITS)
    assert not case.fault(case.solve()), str(case)


@pytest.mark.parametrize("seed", [501026, 726866, 728474])
def test_penalty_rows_that_the_unit_of_their_unknowns_makes_look_ordinary(seed):
    case = Case(seed)
    case.method, case.route, case.memory = "Auto", "auto", 0
    assert case.system.boundary == "penalty" and case.must_converge
    assert not case.fault(case.solve()), str(case)
