"""Du, Fan, Sun, Wang and Zhang, section 2 and the appendix: the three processes and how they are related.

Each public process runs its own recurrence, so the two sides of a relation are computed independently.
"""

import numpy as np
import problems
import pytest
from process_matrices import assert_close, bidiagonal, collect, lanczos_matrix, tridiagonal
from support import to_mat

from skewksp.processes import golub_kahan, lanczos, saunders_simon_yip

pytestmark = pytest.mark.mpi

#: Systems on which rounding errors do not keep the processes from ending.
ENDING = {
    "5.1 consistent": problems.section_5_1(True),
    "5.1 inconsistent": problems.section_5_1(False),
    "n = 7 consistent": problems.section_5_1(True, 7),
    "n = 7 inconsistent": problems.section_5_1(False, 7),
    "chain of 10": (problems.banded_skew(10, offsets=(1,)), np.eye(10)[0]),
    "chain of 11": (problems.banded_skew(11, offsets=(1,)), np.eye(11)[0]),
    "null vector": (problems.K, np.array([1.0, 0.0, 1.0])),
}
ending = pytest.mark.parametrize(("S", "b"), ENDING.values(), ids=ENDING)
GENERIC = problems.random_skew(60), problems.random_vector(60, 1)


def in_range(S, b):
    return np.linalg.matrix_rank(np.column_stack([S, b])) == np.linalg.matrix_rank(S)


def signs(pattern, count):
    return np.resize(pattern, count)


@ending
def test_theorem_1_the_last_step_is_even_exactly_if_b_is_in_the_range(S, b):
    run = collect(lanczos, S, b)
    ell, H = run.steps, lanczos_matrix(run.gamma)
    # The Krylov space has one dimension for each (here simple) eigenvalue that b takes part in.
    assert ell == np.count_nonzero(np.abs(np.linalg.eigh(1j * S)[1].conj().T @ b) > 1e-10)
    assert_close(S @ run.w, run.w @ H)
    assert (ell % 2 == 0) == in_range(S, b)
    assert np.linalg.matrix_rank(H) == (ell if in_range(S, b) else ell - 1)


def test_theorem_1_the_projections_of_even_order_are_nonsingular():
    S, b = GENERIC
    W = collect(lanczos, S, b, steps=12).w
    ranks = [np.linalg.matrix_rank(W[:, :k].T @ S @ W[:, :k], tol=1e-10) for k in range(1, 13)]
    assert ranks == [k - k % 2 for k in range(1, 13)]


def test_section_2_2_a_golub_kahan_step_is_two_lanczos_steps():
    skew, run = collect(lanczos, *GENERIC, steps=16), collect(golub_kahan, *GENERIC, steps=8)
    assert_close(run.beta, skew.gamma[0::2])
    assert_close(run.alpha, skew.gamma[1::2])
    assert_close(run.u, skew.w[:, 0::2] * signs([1, -1], 8))
    assert_close(run.v, skew.w[:, 1::2] * signs([-1, 1], 8))


@ending
def test_section_2_2_golub_kahan_ends_on_beta_for_even_ell_and_on_alpha_for_odd(S, b):
    ell, run = collect(lanczos, S, b).steps, collect(golub_kahan, S, b)
    assert run.steps == np.ceil(ell / 2)
    assert (run.alpha[-1] == 0) == (ell % 2 == 1)
    assert_close(S @ run.v, run.u @ bidiagonal(run))
    assert_close(S.T @ run.u, run.v @ bidiagonal(run).T)


@pytest.mark.parametrize("alpha", [0, 0.8, -0.3], ids="alpha={}".format)
def test_sections_2_3_and_4_4_saunders_simon_yip_is_lanczos_up_to_signs(alpha):
    S, b = GENERIC
    skew = collect(lanczos, S, b, steps=12)
    run = collect(saunders_simon_yip, alpha * np.eye(len(S)) + S, b, steps=12)
    D, D_tilde = signs([1, 1, -1, -1], 12), signs([1, -1, -1, 1], 12)
    assert_close(run.theta, alpha * signs([1, -1], 12))
    assert_close(run.alpha, skew.gamma)
    assert_close(run.beta, skew.gamma)
    assert_close(run.u, skew.w * D)
    assert_close(run.v, skew.w * D_tilde)
    assert_close(tridiagonal(run), D[:, None] * (alpha * np.eye(12) + lanczos_matrix(skew.gamma)) * D_tilde)


@ending
def test_section_2_3_saunders_simon_yip_ends_with_lanczos(S, b):
    mat = to_mat(S)
    assert collect(saunders_simon_yip, mat, b).steps == collect(lanczos, mat, b).steps


@pytest.mark.parametrize("alpha", [0.8, -0.3, 5])
def test_appendix_proposition_12_a_shift_raises_each_alpha_and_lowers_each_beta(alpha):
    S, b = GENERIC
    skew = collect(lanczos, S, b, steps=16)
    run = collect(golub_kahan, alpha * np.eye(len(S)) + S, b, steps=8)
    odd, even = skew.gamma[0::2], skew.gamma[1::2]  # gamma_{2j-1} and gamma_{2j}
    assert_close([run.beta[0], run.alpha[0]], [odd[0], np.hypot(alpha, even[0])])
    assert (run.alpha > even).all()
    assert (run.alpha[1:] > np.hypot(alpha, even[1:])).all()
    assert_close(run.beta[1:], odd[1:] * even[:-1] / run.alpha[:-1])
    assert (run.beta[1:] < odd[1:]).all()
    assert_close(run.u, skew.w[:, 0::2] * signs([1, -1], 8))


@ending
def test_appendix_with_a_shift_golub_kahan_always_ends_on_beta(S, b):
    A = 0.25 * np.eye(len(S)) + S
    ell, run = collect(lanczos, S, b).steps, collect(golub_kahan, A, b)
    ell_0 = (ell + 1) // 2
    U, V, B = run.u[:, :ell_0], run.v[:, :ell_0], bidiagonal(run)[:ell_0, :ell_0]
    assert run.steps >= ell_0 and (run.alpha[:ell_0] > 0).all()
    assert_close(A @ V, U @ B)
    assert_close(A.T @ U, V @ B.T)
