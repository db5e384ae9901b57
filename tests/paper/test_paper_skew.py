"""Du, Fan, Sun, Wang and Zhang, sections 3 and 5.1: skew-symmetric systems, singular or not.

With check=False a Golub-Kahan method runs on its own process, so it shares no recurrence with S2CG or S2MR.
"""

import numpy as np
import problems
import pytest
from support import (
    GENERAL_METHODS,
    GOLUB_KAHAN_METHODS,
    NORMAL_REASONS,
    SKEW_METHODS,
    Reason,
    make_ksp,
    run,
    solve,
    to_mat,
    view,
)

pytestmark = pytest.mark.mpi


def systems(kind):
    """That of section 5.1, on which the processes end early, and a dense one with a generic b."""
    n = 50 if kind == "nonsingular" else 49
    # Moduli between 1 and 2 and, unless the matrix is nonsingular, a null space of dimension 5.
    pairs = 25 if kind == "nonsingular" else 22
    blocks = np.pad(np.kron(np.diag(np.linspace(1, 2, pairs)), problems.J), (0, n - 2 * pairs))
    Q = np.linalg.qr(problems.random_matrix(n, n))[0]
    S, b = Q @ blocks @ Q.T, problems.random_vector(n, 1)
    S = (S - S.T) / 2
    return {
        "section 5.1": problems.section_5_1(kind != "singular inconsistent", n),
        "dense": (S, S @ b if kind == "singular consistent" else b),
    }


def pseudoinverse_solution(S, b):
    return np.linalg.pinv(S, 1e-10) @ b


def iterates(method, A, b, steps, **settings):
    result = solve(method, A, b, rtol=0, max_it=steps, record=True, **settings)
    assert result.iterations == steps
    return np.array(result.iterates)


def assert_same(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-12 * np.abs(expected).max())


@pytest.mark.parametrize("method", GENERAL_METHODS)
def test_without_the_check_a_general_method_runs_on_its_own_process(method, tmp_path):
    """What makes the two sides of each equivalence independent, here and in test_paper_shifted.py."""
    own = "Golub-Kahan" if method in GOLUB_KAHAN_METHODS else "Saunders-Simon-Yip"
    for alpha in 0, 0.8:
        for check, process in (True, "skew Lanczos"), (False, own):
            ksp = make_ksp(method, to_mat(problems.convection(4, alpha)), check=check)
            run(ksp, problems.random_vector(16))
            assert f"process: {process}" in view(ksp, tmp_path)
            ksp.destroy()


@pytest.mark.parametrize("kind", ["singular consistent", "nonsingular"])
@pytest.mark.parametrize("system", ["section 5.1", "dense"])
def test_proposition_2_even_s2cg_iterates_are_craigs(kind, system, kernels):
    S, b = systems(kind)[system]
    galerkin = iterates("S2CG", S, b, 24, kernels=kernels)
    assert_same(galerkin[0::2], iterates("CRAIG", S, b, 12, check=False))


@pytest.mark.parametrize("system", ["section 5.1", "dense"])
def test_proposition_2_s2cg_returns_the_pseudoinverse_solution(system, kernels):
    S, b = systems("singular consistent")[system]
    assert_same(solve("S2CG", S, b, rtol=1e-14, kernels=kernels).x, pseudoinverse_solution(S, b))


@pytest.mark.parametrize("kind", ["singular consistent", "singular inconsistent", "nonsingular"])
@pytest.mark.parametrize("system", ["section 5.1", "dense"])
def test_proposition_3_s2mr_takes_each_lsqr_iterate_twice(kind, system, kernels):
    S, b = systems(kind)[system]
    minimal, lsqr = iterates("S2MR", S, b, 23, kernels=kernels), iterates("LSQR", S, b, 11, check=False)
    assert_same(minimal[0::2], lsqr)
    assert_same(minimal[1::2], lsqr)


@pytest.mark.parametrize("kind", ["singular consistent", "singular inconsistent"])
@pytest.mark.parametrize("system", ["section 5.1", "dense"])
def test_proposition_3_s2mr_returns_the_pseudoinverse_solution(kind, system, kernels):
    S, b = systems(kind)[system]
    assert_same(solve("S2MR", S, b, rtol=1e-14, kernels=kernels).x, pseudoinverse_solution(S, b))


@pytest.mark.parametrize("method", ["LSMR", "LSLQ", "LNLQ"])
def test_section_3_3_the_lanczos_forms_give_the_golub_kahan_iterates(method, kernels):
    S, b = systems("singular consistent" if method == "LNLQ" else "singular inconsistent")["dense"]
    assert_same(iterates(method, S, b, 10, kernels=kernels), iterates(method, S, b, 10, check=False))


TABLE_1_COLUMNS = ["S2CG", "CRAIG", "S2MR", "LSQR", "LSMR", "LSLQ", "LNLQ"]
TABLE_1 = {
    "singular consistent": "YYYYYYY",
    "singular inconsistent": "NNYYYYN",
    "nonsingular": "YYYYYYY",
}


@pytest.mark.parametrize(
    ("kind", "method", "cell"),
    [(kind, *column) for kind, row in TABLE_1.items() for column in zip(TABLE_1_COLUMNS, row, strict=True)],
)
def test_table_1(kind, method, cell):
    for name, (S, b) in systems(kind).items():
        for check in [True] if method in SKEW_METHODS else [True, False]:
            result, case = solve(method, S, b, rtol=1e-12, check=check), f"{name}, check={check}"
            if cell == "N":
                assert result.reason in (Reason.DTOL, Reason.BREAKDOWN) and np.isfinite(result.x).all(), case
                continue
            assert result.reason > 0, case
            assert (result.reason in NORMAL_REASONS) == (kind == "singular inconsistent"), case
            np.testing.assert_allclose(result.x, pseudoinverse_solution(S, b), 0, 1e-10, err_msg=case)


@pytest.mark.parametrize("method", SKEW_METHODS)
def test_section_5_1_the_consistent_system_is_solved_at_iteration_24(method, kernels):
    result = solve(method, *problems.section_5_1(True), record=True, kernels=kernels)
    printed = np.arange(49) % 2 / np.sqrt(2)
    assert result.reason > 0 and result.iterations == 24
    assert_same(result.x, printed)
    assert np.linalg.norm(result.iterates[23] - printed) > 0.1


def test_section_5_1_the_inconsistent_system_is_solved_at_iteration_24(kernels):
    S, b = problems.section_5_1(False)
    result, exact = solve("S2MR", S, b, record=True, kernels=kernels), pseudoinverse_solution(S, b)
    assert result.reason in NORMAL_REASONS and result.iterations == 24
    assert_same(result.x, exact)
    assert np.linalg.norm(result.iterates[23] - exact) > 0.01


@pytest.mark.parametrize(("method", "consistent"), [("CRAIG", True), ("LSQR", True), ("LSQR", False)])
def test_section_5_1_golub_kahan_takes_half_as_many_iterations(method, consistent):
    S, b = problems.section_5_1(consistent)
    result = solve(method, S, b, check=False)
    assert result.reason > 0 and result.iterations == 12
    assert_same(result.x, pseudoinverse_solution(S, b))
