"""LSQR and LSMR against SciPy's, iterate by iterate, on their own process and on Lanczos."""

import numpy as np
import problems
import pytest
from scipy.sparse.linalg import lsmr, lsqr
from support import solve

pytestmark = pytest.mark.mpi
STEPS = 10
MATRICES = {
    "square": problems.random_matrix(50, 50),
    "tall": problems.random_matrix(70, 40),
    "wide": problems.random_matrix(40, 70),
    "rank-deficient": problems.random_matrix(70, 35) @ problems.random_matrix(35, 60, 1),
    "singular skew": problems.convection(9, 0),
    "shifted skew": problems.convection(9),
}


def scipy_iterate(method, A, b, k, guess):
    """x_k and the norm of its residual, with every stopping test turned off."""
    limit = {"iter_lim" if method == "LSQR" else "maxiter": k}
    x0 = None if guess is None else guess.copy()
    x, _, iterations, residual, *_ = (lsqr if method == "LSQR" else lsmr)(
        A, b, atol=0, btol=0, conlim=0, x0=x0, **limit
    )
    assert iterations == k
    return x, residual


@pytest.mark.parametrize("method", ["LSQR", "LSMR"])
@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("guessed", [False, True], ids=["from zero", "from a guess"])
def test_iterates_and_residual_norms_are_scipys(method, name, guessed):
    A = MATRICES[name]
    b = problems.random_vector(A.shape[0], 2)
    guess = problems.random_vector(A.shape[1], 3) if guessed else None
    result = solve(method, A, b, guess, rtol=0, max_it=STEPS, record=True)
    for k in range(1, STEPS + 1):
        x, residual = scipy_iterate(method, A, b, k, guess)
        np.testing.assert_allclose(result.iterates[k], x, rtol=0, atol=1e-11 * np.abs(x).max())
        assert result.history[k] == pytest.approx(residual, rel=1e-11)
