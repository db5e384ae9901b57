"""The units of a system's fields change neither the accuracy of any of them, nor much the number of steps."""

import os

import numpy as np
import problems
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from support import COMPLEX, WORLD, needs_fused, solve, to_mat

pytestmark = [pytest.mark.mpi, needs_fused]


def system(rng):
    """Two or three fields on a grid, coupled as in a wave equation; and each unknown's field."""
    m, fields = rng.choice([5, 12, 36]), rng.integers(2, 4)
    n, one, line = m * m, sp.identity(m), sp.diags([1.0, 1.0], [-1, 1], (m, m))
    mass = sp.identity(n) + rng.choice([0, 0.2]) * sp.kronsum(line, line)
    forward = sp.diags([-1.0, 1.0], [0, 1], (m, m))
    courant = 10 ** rng.uniform(-0.3, 0.8)
    wind = rng.choice([0, 0.2]) * courant * (sp.kron(one, forward) + COMPLEX * PHASE * sp.identity(n))
    blocks = [[None] * fields for _ in range(fields)]
    for i, difference in enumerate([None, sp.kron(one, forward), sp.kron(forward, one)][:fields]):
        blocks[i][i] = mass - wind
        if i:
            blocks[i][0] = courant * sp.diags(rng.uniform(0.5, 1, n)) @ difference
            blocks[0][i] = -blocks[i][0].T
    order = (
        np.arange(fields * n).reshape(fields, n).T.ravel() if rng.random() < 0.7 else np.arange(fields * n)
    )
    return sp.bmat(blocks, "csr")[order][:, order], order // n


PHASE = 0.3j if COMPLEX else 0


@pytest.mark.parametrize(
    "seed", range(int(os.environ.get("SKEWKSP_EXAMPLES", 40 if WORLD.size == 1 else 12)))
)
def test_factors_on_each_fields_equations_and_unknowns(seed):
    rng = np.random.default_rng(seed)
    A, field = system(rng)
    exact, transposed = rng.standard_normal(len(field)), seed % 4 == 3
    equation, unknown = 10 ** rng.uniform(-12, 12, (2, 3))[:, field]
    errors, counts = [], []
    for left, right in (np.ones(len(field)),) * 2, (equation, unknown):
        scaled = sp.diags(left) @ A @ sp.diags(1 / right)
        result = solve(
            "Auto", scaled.T if transposed else scaled, left * (A @ exact), rtol=1e-8, transposed=transposed
        )
        assert result.reason > 0
        errors.append(max(norm((result.x / right - exact)[field == i]) / norm(exact) for i in set(field)))
        counts.append(result.iterations)
    assert errors[1] <= 10 * max(errors[0], 1e-8)
    assert counts[1] <= 1.5 * counts[0] + 2


@pytest.mark.parametrize("method", ["Auto", "S3MR", "LSQR"])
@pytest.mark.parametrize("kind", ["aij", "shell+transpose"])
def test_half_of_the_rows_do_not_hide_the_other_half(method, kind):
    if (method, kind) == ("S3MR", "shell+transpose"):
        pytest.skip("S3MR cannot read a shell's symmetric part")
    large = 1e6 * (sp.identity(100) + 0.05 * sp.csr_matrix(problems.laplacian(10)))
    A, exact = sp.block_diag([large, problems.convection_diffusion()]), problems.random_vector(200)
    result = solve(method, to_mat(A, kind), A @ exact, rtol=1e-8)
    assert result.reason > 0 and norm(result.x - exact) <= 2e-7 * norm(exact)


@pytest.mark.parametrize("pc", ["redundant", "asm", "jacobi"])
@pytest.mark.parametrize("transposed", [False, True])
def test_the_applications_pc_serves_the_balanced_system(pc, transposed):
    A, field = system(np.random.default_rng(5))
    left, right, exact = (
        np.array([1e5, 1, 1e-3])[field],
        np.array([1, 1e9, 1])[field],
        problems.random_vector(len(field)),
    )
    scaled = sp.diags(left) @ A @ sp.diags(1 / right)
    result = solve(
        "Auto", scaled.T if transposed else scaled, left * (A @ exact), pc=pc, transposed=transposed
    )
    assert result.reason > 0 and norm(result.x / right - exact) < 1e-8 * norm(exact)
    assert pc != "redundant" or result.iterations <= 2


@pytest.mark.parametrize("transposed", [False, True])
def test_unit_dirichlet_rows_beside_large_ones_cost_the_splitting_nothing(transposed):
    """MatZeroRows leaves their columns as they are."""
    line, rng = sp.diags([1.0, 1.0], [-1, 1], (60, 60)), np.random.default_rng(0)
    upper = sp.triu(sp.kronsum(line, line))
    A, fixed = (
        sp.identity(3600) + 0.2 * sp.kronsum(line, line) + 2 * (upper - upper.T),
        rng.random(3600) < 0.05,
    )
    exact, counts = rng.standard_normal(3600), []
    for size in 1.0, 1e3, 1e8:
        B = sp.diags(size * ~fixed) @ A + sp.diags(1.0 * fixed)
        x = exact * np.where(fixed & transposed, size, 1)
        result = solve("Auto", B, (B.T if transposed else B) @ x, rtol=1e-8, transposed=transposed)
        assert result.reason > 0 and norm((result.x - x)[~fixed]) < 1e-6 * norm(exact)
        counts.append(result.iterations)
    assert max(counts) <= 1.5 * counts[0]
