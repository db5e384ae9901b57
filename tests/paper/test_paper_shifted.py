"""Du, Fan, Sun, Wang and Zhang, sections 4 and 5.2: shifted skew-symmetric systems.

With check=False a general method runs on its own process. S3CG and S3LQ share a factorisation, so what
the paper says about S3CG is tested on its iterates alone, and against Algorithm 4 as printed.
"""

import numpy as np
import problems
import pytest
from definitions import krylov, nearest
from numpy.linalg import norm
from process_matrices import collect, lanczos_matrix
from support import solve
from test_paper_skew import assert_same, iterates

from skewksp.processes import lanczos

pytestmark = pytest.mark.mpi
STEPS = 16


class System:
    def __init__(self, alpha, S):
        self.alpha, self.S, self.A = alpha, S, alpha * np.eye(len(S)) + S
        self.b = problems.random_vector(len(S), 1)
        self.exact = np.linalg.solve(self.A, self.b)

    def iterates(self, method, steps=STEPS, **settings):
        """Row k is x_k."""
        return iterates(method, self.A, self.b, steps, **settings)

    def errors(self, x):
        return norm(x - self.exact, axis=1)

    def residuals(self, x):
        return self.b - x @ self.A.T

    def nearest_to_solution(self, k, origin=0):
        """The point of origin + Aᵀ K_k(A, b) with the smallest error."""
        Z = self.A.T @ krylov(self.A, self.b, k)
        return origin + Z @ nearest(Z, self.exact - origin)

    @property
    def ratio(self):
        """The paper's beta / |alpha|."""
        return norm(self.S, 2) / abs(self.alpha)


@pytest.fixture(scope="module", params=["section 5.2", "negative shift"])
def system(request):
    if request.param == "section 5.2":
        return System(0.8, problems.convection(alpha=0))
    return System(-0.3, problems.random_skew(81, 0.3))


def algorithm_4(A, b, steps):
    x, r, p = [0 * b], b, b
    for _ in range(steps):
        alpha = r @ r / (p @ A @ p)
        x.append(x[-1] + alpha * p)
        r, before = r - alpha * A @ p, r
        p = r - r @ r / (before @ before) * p
    return np.array(x)


def unit_rows(rows):
    return rows / norm(rows, axis=1, keepdims=True)


def test_algorithm_4_gives_the_iterates_of_s3cg(system, kernels):
    assert_same(system.iterates("S3CG", kernels=kernels), algorithm_4(system.A, system.b, STEPS))


def test_proposition_4_s3cg_iterates_directions_and_residuals_span_the_krylov_spaces(system):
    x, W = system.iterates("S3CG"), krylov(system.A, system.b, STEPS)
    for vectors in x[1:], np.diff(x, axis=0), system.residuals(x[:-1]):
        # Vector k lies in K_k and not in K_{k-1}: its coordinates are triangular and nonsingular.
        coordinates = np.tril(unit_rows(vectors) @ W)
        np.testing.assert_allclose(coordinates @ W.T, unit_rows(vectors), atol=1e-11)
        assert np.abs(np.diag(coordinates)).min() > 1e-4


def test_proposition_4_s3cg_residuals_are_orthogonal(system):
    r = unit_rows(system.residuals(system.iterates("S3CG")))
    np.testing.assert_allclose(r @ r.T, np.eye(STEPS + 1), atol=1e-11)


def test_proposition_4_and_remark_5_s3cg_directions_are_semi_conjugate_only(system):
    p = unit_rows(np.diff(system.iterates("S3CG"), axis=0))
    products = p @ system.A @ p.T
    np.testing.assert_allclose(np.triu(products, 1), 0, atol=1e-11)
    assert np.abs(np.diag(products, -1)).min() > 0.1


def test_section_4_1_even_and_odd_s3cg_iterates_minimise_the_error(system):
    x = system.iterates("S3CG")
    for k in range(1, STEPS + 1):
        assert_same(x[k], system.nearest_to_solution(k, origin=k % 2 * system.b / system.alpha))


def test_section_4_1_convergence_bound_of_s3cg(system):
    errors, root = system.errors(system.iterates("S3CG", 41)), np.hypot(1, system.ratio)
    bound = 2 * ((root - 1) / (root + 1)) ** np.arange(21)
    for subsequence in errors[0::2], errors[1::2]:
        assert (subsequence / subsequence[0] <= bound).all()
    assert bound[-1] < 0.01


def test_lemma_6_the_two_halves_of_the_search_space_are_orthogonal(system):
    W = collect(lanczos, system.A, system.b, steps=12).w
    # The Lanczos vectors of odd index span K(S², b), and those of even index K(S², Sb).
    first, second = system.A.T @ W[:, 0::2], system.A.T @ W[:, 1::2]
    np.testing.assert_allclose(first.T @ second, 0, atol=1e-12)
    np.testing.assert_allclose(system.exact @ second / norm(system.exact), 0, atol=1e-12)


def test_theorem_7_even_s3cg_iterates_are_craigs(system, kernels):
    craig = system.iterates("CRAIG", STEPS // 2, check=False)
    assert_same(system.iterates("S3CG", kernels=kernels)[0::2], craig)


def test_section_4_2_s3mr_never_stagnates(system):
    residuals = norm(system.residuals(system.iterates("S3MR")), axis=1)
    assert (residuals[1:] < (1 - 1e-6) * residuals[:-1]).all()


def test_section_4_2_convergence_bound_of_s3mr(system):
    residuals = norm(system.residuals(system.iterates("S3MR", 41)), axis=1)
    bound = 2 * (system.ratio / (np.hypot(1, system.ratio) + 1)) ** np.arange(42)
    assert (residuals / norm(system.b) <= bound).all()
    assert bound[-1] < 0.01


def test_proposition_8_s3mr_has_a_smaller_residual_than_lsqr_for_the_same_products(system, kernels):
    """Strictly smaller, as section 5.2 observes."""
    minimal = system.residuals(system.iterates("S3MR", kernels=kernels)[2::2])
    lsqr = system.residuals(system.iterates("LSQR", STEPS // 2, check=False)[1:])
    assert (norm(minimal, axis=1) < (1 - 1e-6) * norm(lsqr, axis=1)).all()


@pytest.mark.parametrize("consistent", [True, False], ids=["even ell", "odd ell"])
def test_proposition_8_s3mr_ends_at_ell_and_lsqr_at_half_of_it(consistent):
    S, b = problems.section_5_1(consistent)
    A, ell = 0.25 * np.eye(len(S)) + S, collect(lanczos, S, b).steps
    for result, last in (solve("S3MR", A, b), ell), (solve("LSQR", A, b, check=False), np.ceil(ell / 2)):
        assert result.reason > 0 and result.iterations == last
        assert_same(result.x, np.linalg.solve(A, b))


def test_theorem_9_s3lq_minimises_the_error(system, kernels):
    x = system.iterates("S3LQ", kernels=kernels)
    assert not x[1].any()
    for k in range(2, STEPS + 1):
        assert_same(x[k], system.nearest_to_solution(k - 1))


def test_theorem_9_the_error_of_s3lq_falls_and_its_norm_grows(system):
    x = system.iterates("S3LQ")
    for change in -np.diff(system.errors(x)), np.diff(norm(x, axis=1)):
        assert (change[1::2] > 0).all()
        np.testing.assert_allclose(change[0::2], 0, atol=1e-13)


def test_proposition_10_the_lq_factor_has_no_first_subdiagonal(system):
    gamma = collect(lanczos, system.A, system.b, steps=STEPS).gamma
    T = system.alpha * np.eye(STEPS) + lanczos_matrix(gamma)
    L = np.linalg.qr(T[:-1].T)[1].T
    np.testing.assert_allclose(np.diag(L, -1), 0, atol=1e-13)
    assert np.abs(np.diag(L, -2)).min() > 0.1


def test_section_4_3_s3lq_residuals_are_multiples_of_the_odd_lanczos_vectors(system):
    r = unit_rows(system.residuals(system.iterates("S3LQ")))
    W = collect(lanczos, system.A, system.b, steps=STEPS + 1).w
    np.testing.assert_allclose(np.abs(r[0::2] @ W[:, 0::2]), np.eye(STEPS // 2 + 1), atol=1e-11)


@pytest.mark.parametrize("galerkin", ["S3CG", "Algorithm 4"])
def test_theorem_11_s3lq_takes_each_even_galerkin_iterate_twice(system, galerkin, kernels):
    x = system.iterates("S3LQ", STEPS + 1, kernels=kernels)
    expected = system.iterates("S3CG") if galerkin == "S3CG" else algorithm_4(system.A, system.b, STEPS)
    assert_same(x[0::2], expected[0::2])
    assert_same(x[1::2], expected[0::2])


def test_section_4_4_s3mr_is_usymqr(system, kernels):
    assert_same(system.iterates("S3MR", kernels=kernels), system.iterates("USYMQR", check=False))


def test_section_4_4_s3lq_is_usymlq(system, kernels):
    assert_same(system.iterates("S3LQ", kernels=kernels), system.iterates("USYMLQ", check=False))
