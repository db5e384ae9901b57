"""The contract on random systems."""

import numpy as np
import pytest
from petsc4py import PETSc
from random_cases import FAILURES, Case, for_random_cases
from support import (
    ALL_METHODS,
    ALL_TYPES,
    COMPLEX,
    EPS,
    FUSED,
    GENERAL_METHODS,
    KERNELS,
    LEAST_SQUARES_METHODS,
    NORMAL_REASONS,
    SHIFTED_METHODS,
    SKEW_METHODS,
    WORLD,
    fill,
    run,
)

import skewksp
from skewksp._petsc.mat import stored_blocks

pytestmark = pytest.mark.mpi
norm = np.linalg.norm


@for_random_cases(ALL_TYPES)
def test_a_positive_reason_is_true_and_an_easy_system_gets_one(case):
    check_contract(case)


def check_contract(case, kinds=None, **changes):
    A, b = case.A, case.b
    singular_values = np.linalg.svd(A, compute_uv=False)
    size = singular_values[0]
    nonzero = singular_values[singular_values > 1e-13 * size]
    easy = len(nonzero) > 0 and nonzero[-1] > 1e-3 * size and b.any()
    solvable = case.consistent or len(nonzero) == len(b) or case.method in LEAST_SQUARES_METHODS
    start = np.zeros(A.shape[1]) if case.guess is None else case.guess
    reference = norm(b) or norm(A @ start)
    for kernels in kinds or (["portable", "auto"]):
        result = case.solve(kernels=kernels, **changes)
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
            assert result.reason > 0
            expected = start + np.linalg.pinv(A, rcond=1e-13) @ (b - A @ start)
            condition = size / nonzero[-1]
            allowed = (
                (case.rtol + 100 * EPS) * condition**2 * (norm(expected) + norm(start) + reference / size)
            )
            if case.method == "Auto" and not case.structured:  # a PC adds parts in the null space
                x = expected + np.linalg.pinv(A, rcond=1e-13) @ (A @ (x - expected))
                allowed += 100 * EPS * condition**2 * norm(result.x)
            assert norm(x - expected) <= allowed


@for_random_cases(["Auto"])
def test_auto_on_a_symmetric_part_of_any_kind(case):
    if case.structured:
        n, rng = len(case.b), case.rng
        half = case.normal(n, n) * (rng.random((n, n)) < 3 / n)
        H = [np.diag(rng.uniform(0.1, 1, n)), np.eye(n) + half @ half.conj().T, half + half.conj().T]
        case.A, case.structured = case.A + H[rng.integers(3)] * 10 ** rng.uniform(-2, 1), False
        case.consistent = False
    check_contract(case, pc=case.rng.choice([None, "jacobi", "sor", "none"]))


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


@for_random_cases(ALL_TYPES)
def test_the_contract_holds_after_a_change_of_values_that_petsc_does_not_count(case):
    factor, single = case.rng.choice([-3, 0.5, 1 + 1e-6]), case.rng.random() < 0.5

    def solve_another_system_first(ksp, A):
        mat = ksp.getOperators()[0]
        arrays = [block.value for block in stored_blocks(mat)]
        originals = [array.copy() for array in arrays]
        if single:  # one pair of entries, or all
            i, j = np.unravel_index(abs(np.triu(A, 1)).argmax(), A.shape)
            for array in arrays:
                array[abs(array) == abs(A[i, j])] *= factor if A[i, j] != A[0, 0] and i != j else 1
        else:
            for array in arrays:
                array *= factor
        run(ksp, case.b)
        for array, original in zip(arrays, originals, strict=True):
            array[:] = original

    check_contract(case, before=solve_another_system_first)


@pytest.mark.skipif(not FUSED, reason="this build has no fused kernels")
@for_random_cases(ALL_TYPES)
def test_mixed_precision_keeps_the_contract_and_never_fails_where_double_succeeds(case):
    check_contract(case, kinds=["auto"], precision="mixed")
    assert case.solve(precision="mixed").reason > 0 or case.solve(max_it=500).reason in FAILURES


def is_regular(case):
    rows, columns = case.A.shape
    return rows == columns >= 8 and case.b.any() and np.linalg.cond(case.A) < 1e3


@for_random_cases(ALL_TYPES, is_regular)
def test_penalty_rows_hide_nothing(case):
    check_penalty_rows(case)


@pytest.mark.skipif(COMPLEX or WORLD.size > 1, reason="the seeds are for a real build on one rank")
@pytest.mark.parametrize(("method", "seed"), [("S3CG", 24448), ("S3LQ", 5865), ("S3LQ", 10103)])
def test_a_penalty_row_that_passes_for_a_dirichlet_row(method, seed):
    check_penalty_rows(Case(method, seed))


def check_penalty_rows(case):
    case.b = case.b.astype(PETSc.ScalarType)
    A, b, rng = case.A, case.b, case.rng
    rows = rng.choice(len(b), rng.integers(1, len(b) // 4), replace=False)
    others = np.setdiff1d(np.arange(len(b)), rows)
    size, inner = norm(A, 2), np.linalg.svd(A[np.ix_(others, others)], compute_uv=False)
    penalty = 10 ** rng.uniform(6, 30) * size * np.sign(case.alpha or 1)
    A[rows, rows], b[rows] = penalty, penalty * case.normal(len(rows)) * rng.integers(2)
    result = case.solve(kernels=rng.choice(["auto", "portable"]))
    assert np.isfinite(result.x).all()
    r, reference = (b - A @ result.x)[others], norm(b[others]) or 8 * size * norm(b / penalty)
    reference = reference or norm(A @ (result.x if case.guess is None else case.guess))
    level = 50 * EPS * (size * (norm(result.x) + norm(b / penalty)) + reference)
    regular = inner[-1] > 1e-3 * size
    if result.reason in NORMAL_REASONS and not regular:
        assert norm(A[np.ix_(others, others)].conj().T @ r) <= size * (2e-4 * norm(r) + level)
    elif result.reason > 0:
        assert norm(r) <= case.rtol * reference + level
    else:
        assert not regular and result.reason in FAILURES


@for_random_cases(
    [m for m in ALL_TYPES if m not in SKEW_METHODS], lambda case: is_regular(case) and case.structured
)
def test_an_attached_null_space_gives_the_pseudoinverse_solution(case):
    """The matrix becomes P (H + S) P, where P takes a few directions away."""
    n, rng = len(case.b), case.rng
    basis = np.linalg.qr(case.normal(n, rng.integers(1, 4)))[0]
    P = np.eye(n) - basis @ basis.conj().T
    H = np.diag(rng.uniform(1, 3, n)) * norm(case.A, 2) * 10 ** rng.uniform(-2, 0)
    A = case.A = P @ (H + case.A - case.alpha * np.eye(n)) @ P

    def attach(ksp, _):
        mat = ksp.getOperators()[0]
        space = PETSc.NullSpace().create(vectors=[fill(mat.createVecRight(), v) for v in basis.T])
        mat.setNullSpace(space)
        if case.seed % 3:
            mat.setTransposeNullSpace(space)

    case.scales = 2.0 ** rng.integers(-60, 60, 2)
    result = case.solve(before=attach, pc="jacobi" if case.method in GENERAL_METHODS else None)
    start = np.zeros(n) if case.guess is None else case.guess
    expected = start + np.linalg.pinv(A, rcond=1e-10) @ (case.b - A @ start)
    assert result.reason > 0
    allowed = (
        (case.rtol + 100 * EPS) * condition(A) * (norm(expected) + norm(start) + norm(case.b) / norm(A, 2))
    )
    assert norm(result.x - expected) <= 2 * allowed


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
    result = case.solve(
        history,
        kernels=KERNELS[case.seed % len(KERNELS)],
        precision="mixed" if case.seed % 3 == 0 else "double",
        max_it=case.seed % 7 * 60 + 5,
    )
    errors = np.array([norm(exact - x) for x in [*result.iterates, result.x]], float)
    assert (np.array([*history.bounds, result.bound]) / result.unit >= errors).all()


@pytest.mark.parametrize(
    ("method", "seed"),
    [("LSLQ", 2336), ("LNLQ", 9969), ("USYMQR", 76896971), ("CRAIG", 180279), ("LNLQ", 85286)],
)
def test_cases_that_are_hard_to_draw(method, seed):
    """Near the thresholds for rounding level, for the norm of A, and for divtol."""
    check_contract(Case(method, seed))
