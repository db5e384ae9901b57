"""Small systems with each kind of symmetric part."""

import numpy as np
import pytest
from problems import banded_skew, laplacian, random_matrix, random_vector
from support import SHIFTED_METHODS

N = 36
S = banded_skew(N)
B = random_vector(N)
D = np.diag(np.geomspace(0.2, 5, N))
H = laplacian(6) / 4 + 0.2 * np.eye(N)
SYMMETRIC_PARTS = {"alpha I + S": 0.7 * np.eye(N), "D + S": D, "H + S": H}
ROWS = [0, 1, 17, 18, N - 1]

each_method = pytest.mark.parametrize("method", SHIFTED_METHODS)
each_structure = pytest.mark.parametrize("structure", SYMMETRIC_PARTS)
each_sign = pytest.mark.parametrize("sign", [1, -1])
each_direction = pytest.mark.parametrize("transposed", [False, True])


def assert_solves(result, A, b=B, rtol=1e-10):
    assert result.reason > 0
    assert np.linalg.norm(b - A @ result.x) <= rtol * np.linalg.norm(b)


def hermitian(n, seed):
    Z = random_matrix(n, n, seed) + 1j * random_matrix(n, n, seed + 1)
    return (Z + Z.conj().T) / (4 * np.sqrt(n))
