"""The contract on random systems. SKEWKSP_EXAMPLES sets the number of cases for each test."""

from dataclasses import dataclass

import numpy as np
import problems
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    ALL_METHODS,
    COMPLEX,
    EPS,
    GENERAL_METHODS,
    KERNELS,
    LEAST_SQUARES_METHODS,
    NORMAL_REASONS,
    SHIFTED_METHODS,
    SKEW_METHODS,
    WORLD,
    make_ksp,
    run,
    to_mat,
)

import skewksp

pytestmark = pytest.mark.mpi
norm = np.linalg.norm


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
        if self.method in GENERAL_METHODS and rng.random() < 0.5:
            columns, rank = rng.integers(1, n + 10, 2)
            self.A, self.structured = self._normal(n, rank) @ self._normal(rank, columns) / n, False
        rows, columns = self.A.shape
        self.consistent = rng.random() < 0.6
        self.b = self.A @ self._normal(columns) if self.consistent else self._normal(rows)
        if rng.random() < 0.1:  # few Krylov directions
            self.b = self.A[:, 0].copy() if self.consistent else np.eye(rows)[0]
        self.guess = self._normal(columns) * 10 ** rng.uniform(-3, 1) if rng.random() < 0.3 else None
        self.c = self._normal(columns) if rows != columns and self.method.startswith("USYM") else None
        self.rtol = rng.choice([0, 1e-14, 1e-11, 1e-8, 1e-4])
        # Powers of two, so that the scaled system is the same system.
        self.scales = 2.0 ** rng.integers(-250, 250, 2) if rng.random() < 0.3 else (1.0, 1.0)
        self.transfer, self.uneven = rng.random(2) < 0.3

    def _normal(self, *shape):
        real = self.rng.standard_normal(shape)
        return real + 1j * self.rng.standard_normal(shape) if COMPLEX else real

    def _skew(self, n):
        rng, pattern = self.rng, self.rng.integers(5)
        if pattern == 0:
            return problems.banded_skew(n, set(rng.integers(1, n + 1, 3)), self.seed)
        if pattern == 1:
            return problems.skew_tridiagonal(n, rng.uniform(0.1, 2))
        if pattern == 2:  # of low rank
            factor = self._normal(n, rng.integers(1, n + 1))
            half = factor @ self._normal(*factor.shape).conj().T / n
        else:
            half = self._normal(n, n) * (rng.random((n, n)) < (2 / n if pattern == 3 else 0.5))
        return half - half.conj().T

    def solve(self, monitor=None, **changes):
        """The result, in the terms of the unscaled system."""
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
    """Hypothesis draws the cases on one rank. What it draws depends on the modules that a process has
    loaded, which may differ between ranks, so several ranks go through a plain list of seeds."""

    def decorate(check):
        if WORLD.size == 1:
            return given(st.builds(Case, st.sampled_from(methods), st.integers(0, 2**32 - 1)).filter(wanted))(
                check
            )

        def test():
            for seed in range(settings().max_examples):
                if wanted(case := Case(methods[seed % len(methods)], seed)):
                    print(case)
                    check(case)

        return test

    return decorate


@for_random_cases(ALL_METHODS)
def test_a_positive_reason_is_true_and_an_easy_system_gets_one(case):
    check_contract(case)


def check_contract(case):
    A, b = case.A, case.b
    singular_values = np.linalg.svd(A, compute_uv=False)
    size = singular_values[0]
    nonzero = singular_values[singular_values > 1e-13 * size]
    easy = len(nonzero) > 0 and nonzero[-1] > 1e-3 * size and b.any()
    solvable = case.consistent or len(nonzero) == len(b) or case.method in LEAST_SQUARES_METHODS
    start = np.zeros(A.shape[1]) if case.guess is None else case.guess
    reference = norm(b) or norm(A @ start)
    for kernels in KERNELS if case.structured else ["auto"]:
        result = case.solve(kernels=kernels)
        x, r = result.x, b - A @ result.x
        assert np.isfinite(x).all()
        if result.reason > 0:
            level = 20 * EPS * (size * norm(x) + reference)
            if result.reason in NORMAL_REASONS:
                assert norm(A.conj().T @ r) <= size * ((case.rtol + 32 * EPS) * norm(r) + level)
            else:
                assert norm(r) <= case.rtol * reference + level
        # The Saunders-Simon-Yip methods promise nothing on a rank-deficient or inconsistent system.
        own_ssy = case.method.startswith("USYM") and not case.structured
        if easy and solvable and not (own_ssy and len(nonzero) < max(A.shape)):
            assert result.reason > 0 or (result.iterations == 0 and norm(r) >= 1e4 * reference)  # divtol
            expected = start + np.linalg.pinv(A, rcond=1e-13) @ (b - A @ start)
            condition = size / nonzero[-1]
            allowed = (
                (case.rtol + 100 * EPS) * condition**2 * (norm(expected) + norm(start) + reference / size)
            )
            assert result.reason < 0 or norm(x - expected) <= allowed


def condition(A):
    values = np.linalg.svd(A, compute_uv=False)
    return max(values[0] / values[values > 1e-13 * values[0]].min(initial=np.inf), 1)


def is_benign(case):
    """Elsewhere the step at which the process ends amplifies rounding errors without a useful bound, and
    the kernels agree only in that both keep the contract."""
    return case.structured and (case.consistent or case.alpha) and condition(case.A) < 100


@pytest.mark.skipif(len(KERNELS) < 2, reason="this build has one kind of kernel")
@for_random_cases(ALL_METHODS, is_benign)
def test_both_kinds_of_kernel_give_the_same_iterates(case):
    changes = {"max_it": 1 + case.seed % 3, "rtol": 1e-6, "transfer": False}
    portable, fused = (case.solve(kernels=kernels, **changes) for kernels in KERNELS)
    assert (portable.iterations, portable.reason) == (fused.iterations, fused.reason)
    # LSLQ and LNLQ multiply their subspaces by the normal equations' matrix once more.
    growth = condition(case.A) ** (4 if case.method in ("LSLQ", "LNLQ") else 2)
    size = norm(portable.x) + (0 if case.guess is None else norm(case.guess))
    assert norm(portable.x - fused.x) <= 1e3 * EPS * growth * size


def accurate_solution(A, b):
    """By iterative refinement in extended precision."""
    wide = np.clongdouble if COMPLEX else np.longdouble
    x = np.zeros(len(b), wide)
    for _ in range(4):
        x += np.linalg.solve(A, (b - A.astype(wide) @ x).astype(complex if COMPLEX else float))
    return x


@for_random_cases(SHIFTED_METHODS, lambda case: case.alpha)
def test_the_error_bound_is_never_below_the_error(case):
    exact, history = accurate_solution(case.A, case.b), skewksp.ErrorMonitor()
    result = case.solve(history, kernels=KERNELS[case.seed % len(KERNELS)], max_it=case.seed % 7 * 60 + 5)
    errors = np.array([norm(exact - x) for x in [*result.iterates, result.x]], float)
    assert (np.array([*history.bounds, result.bound]) / result.unit >= errors).all()


@pytest.mark.parametrize(
    ("method", "seed"),
    [("LSLQ", 2336), ("LNLQ", 9969), ("USYMQR", 76896971), ("CRAIG", 180279), ("LNLQ", 85286)],
)
def test_cases_that_are_hard_to_draw(method, seed):
    """Near the thresholds for rounding level, for the norm of A, and for divtol."""
    check_contract(Case(method, seed))
