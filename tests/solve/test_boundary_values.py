"""Problems that are driven from their boundary."""

import numpy as np
import problems
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.sparse.linalg import spsolve
from support import SHIFTED_METHODS, needs_fused, solve

pytestmark = pytest.mark.mpi


def fixed(A, rows):
    """What MatZeroRows leaves."""
    free = np.ones(A.shape[0])
    free[rows] = 0
    return (sp.diags(free) @ A + sp.diags(1 - free)).tocsr()


@needs_fused
@pytest.mark.parametrize("method", [*SHIFTED_METHODS, "Auto"])
@pytest.mark.parametrize("guess", ["none", "for other boundary values"])
def test_sound_in_air_at_rest(method, guess):
    rows = 3 * np.arange(40)
    A, b = fixed(problems.sound(40, 4), rows), np.zeros(4800)
    b[rows] = 1
    exact = spsolve(A.tocsc(), b)
    result = solve(method, A, b, None if guess == "none" else 0.3 * exact, rtol=1e-8)
    assert result.reason > 0 and norm(b - A @ result.x) <= 1e-8 * norm(b)
    assert all(norm((result.x - exact)[field::3]) <= 1e-6 * norm(exact[field::3]) for field in (0, 2))
