"""Random systems for the property tests. SKEWKSP_EXAMPLES sets the number of cases for each test."""

import itertools
import os
from dataclasses import dataclass

import numpy as np
import problems
from support import COMPLEX, GENERAL_METHODS, SKEW_METHODS, WORLD, Reason, make_ksp, run, to_mat

EXAMPLES = int(os.environ.get("SKEWKSP_EXAMPLES", 150 if WORLD.size == 1 else 39))
#: How a method may end on a system that is too hard for it.
FAILURES = Reason.MAX_IT, Reason.BREAKDOWN, Reason.DTOL


@dataclass
class Case:
    """All of it follows from the seed, so that a failure is easy to replay."""

    method: str
    seed: int

    def __post_init__(self):
        rng = self.rng = np.random.default_rng(self.seed)
        n = int(
            rng.choice([rng.integers(1, 6), rng.integers(6, 40), rng.integers(40, 100)], p=[0.3, 0.55, 0.15])
        )
        S = self._skew(n)
        alpha = 0.0 if rng.random() < 0.3 else rng.choice([-1, 1]) * 10 ** rng.uniform(-4, 2)
        self.alpha = 0.0 if self.method in SKEW_METHODS else alpha or float(self.method == "S3CG")
        self.A, self.structured = self.alpha * np.eye(n) + S, True
        if self.method in (*GENERAL_METHODS, "Auto") and rng.random() < 0.5:
            columns, rank = rng.integers(1, n + 10, 2)
            self.A, self.structured = self.normal(n, rank) @ self.normal(rank, columns) / n, False
        rows, columns = self.A.shape
        self.consistent = rng.random() < 0.6
        self.b = self.A @ self.normal(columns) if self.consistent else self.normal(rows)
        if rng.random() < 0.1:  # few Krylov directions
            self.b = self.A[:, 0].copy() if self.consistent else np.eye(rows)[0]
        self.guess = self.normal(columns) * 10 ** rng.uniform(-3, 1) if rng.random() < 0.3 else None
        self.c = self.normal(columns) if rows != columns and self.method.startswith("USYM") else None
        self.rtol = rng.choice([0, 1e-14, 1e-11, 1e-8, 1e-4])
        # Powers of two, so that the scaled system is the same system.
        self.scales = 2.0 ** rng.integers(-250, 250, 2) if rng.random() < 0.3 else (1.0, 1.0)
        self.transfer, self.uneven = rng.random(2) < 0.3

    def normal(self, *shape):
        real = self.rng.standard_normal(shape)
        return real + 1j * self.rng.standard_normal(shape) if COMPLEX else real

    def _skew(self, n):
        rng, pattern = self.rng, self.rng.integers(5)
        if pattern == 0:
            return problems.banded_skew(n, set(rng.integers(1, n + 1, 3)), self.seed)
        if pattern == 1:
            return problems.skew_tridiagonal(n, rng.uniform(0.1, 2))
        if pattern == 2:  # of low rank
            factor = self.normal(n, rng.integers(1, n + 1))
            half = factor @ self.normal(*factor.shape).conj().T / n
        else:
            half = self.normal(n, n) * (rng.random((n, n)) < (2 / n if pattern == 3 else 0.5))
        return half - half.conj().T

    def solve(self, monitor=None, before=None, **changes):
        """The result, in the terms of the unscaled system. `before` gets the KSP and the scaled matrix."""
        matrix_scale, rhs_scale = self.scales
        unit = rhs_scale / matrix_scale
        mat = to_mat(matrix_scale * self.A, uneven=self.uneven)
        keywords = {
            "rtol": self.rtol,
            "max_it": 2000,
            "transfer": bool(self.transfer),
            "atol": 0.0,
            **changes,
        }
        if self.c is not None:
            keywords["c"] = mat.createVecRight()
            keywords["c"].array[:] = self.c[slice(*keywords["c"].getOwnershipRange())]
        ksp = make_ksp(self.method, mat, **keywords)
        if before:
            before(ksp, matrix_scale * self.A)
        if monitor:
            ksp.setMonitor(monitor)
        result = run(
            ksp, rhs_scale * self.b, None if self.guess is None else unit * self.guess, record=bool(monitor)
        )
        result.bound = ksp.getPythonContext().error_bound
        result.x, result.iterates, result.unit = result.x / unit, [x / unit for x in result.iterates], unit
        ksp.destroy()
        mat.destroy()
        return result


def for_random_cases(methods, wanted=lambda case: True):
    """The cases have the seeds 0, 1, 2, ..., so that they are the same on every machine and rank. A failure's
    output ends with its case."""

    def decorate(check):
        def test():
            cases = (Case(methods[seed % len(methods)], seed) for seed in itertools.count())
            for case in itertools.islice(filter(wanted, cases), EXAMPLES):
                print(case)
                check(case)

        return test

    return decorate
