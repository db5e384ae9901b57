"""Matrices that are D + S once each row is multiplied by a weight."""

import numpy as np
import problems
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from petsc4py import PETSc
from support import (
    COMPLEX,
    SHIFTED_METHODS,
    last_record,
    make_ksp,
    needs_fused,
    run,
    solve,
    to_array,
    to_mat,
    view,
)

pytestmark = [pytest.mark.mpi, needs_fused]
N = 192
B = problems.random_vector(N)


def unweighted(seed, graph):
    """D + S, with a graph of this kind."""
    rng = np.random.default_rng(seed)
    upper = np.triu(problems.banded_skew(N, (1, 12), seed)) * (
        np.exp(2j * rng.random((N, N))) if COMPLEX else 1
    )
    order = np.arange(N)
    if graph == "parts":
        upper *= np.equal.outer(order // 24 % 3, order // 24 % 3) & (order % 50 > 0)
    elif graph == "scattered":
        order = rng.permutation(N)
    elif graph == "fields":  # no rank holds an edge of its own
        upper = np.triu(problems.banded_skew(N, (N // 2, N // 2 - 1, N // 2 + 5), seed))
        upper *= np.outer(order < N // 2, order >= N // 2)
    elif graph == "weak edges":
        upper[N // 3 :] *= 1e-7
    diagonal = rng.uniform(0.5, 2, N) + (3j * rng.random(N) if COMPLEX else 0)
    return (np.diag(diagonal) + upper - upper.conj().T)[np.ix_(order, order)]


def weights(seed, decades=3):
    return 10 ** np.random.default_rng(seed).uniform(-decades / 2, decades / 2, N)


@pytest.mark.parametrize("graph", ["grid", "parts", "scattered", "fields", "weak edges"])
@pytest.mark.parametrize("uneven", [False, True])
def test_the_weights_are_found_on_any_graph(graph, uneven):
    A = unweighted(1, graph) / weights(2)[:, None]
    ksp = make_ksp("S3MR", mat := to_mat(A, uneven=uneven), kernels="fused")
    result, found = run(ksp, B), mat.createVecLeft()
    found.array[:] = last_record(ksp).structure.weights
    weighted = to_array(found).real[:, None] * A
    symmetric = weighted + weighted.conj().T
    assert (abs(symmetric - np.diag(np.diag(symmetric))) <= 1e-12 * abs(weighted)).all()
    assert result.reason > 0 and norm(B - A @ result.x) <= 1e-10 * norm(B)


@pytest.mark.parametrize("method", SHIFTED_METHODS)
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_iterates_are_those_with_the_weights_put_in_by_hand(method, transposed, sign, kernels):
    plain, w, settings = sign * unweighted(3, "grid"), weights(4), {"max_it": 7, "transposed": transposed}
    ours = solve(method, plain / w[:, None], B, kernels=kernels, **settings)
    by_hand = solve(method, plain, B if transposed else w * B, **settings)
    np.testing.assert_allclose(ours.x, w * by_hand.x if transposed else by_hand.x, rtol=1e-9)


@pytest.mark.parametrize("method", [*SHIFTED_METHODS, "Auto"])
@pytest.mark.parametrize("precision", ["double", "mixed"])
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("kind", ["aij", "baij"])
def test_with_dirichlet_rows(method, precision, transposed, kind, tmp_path):
    A = problems.with_dirichlet_rows(unweighted(5, "grid") / weights(6)[:, None], [0, 1, 77, N - 1], -3.0)
    ksp = make_ksp(method, to_mat(A, kind), precision=precision, kernels="fused")
    result = run(ksp, B, transposed=transposed)
    assert result.reason > 0
    np.testing.assert_allclose(result.x, np.linalg.solve(A.T if transposed else A, B), rtol=1e-6)
    assert "(D + S) once its rows are weighted, with 4 Dirichlet rows" in view(ksp, tmp_path)


@pytest.mark.parametrize("method", ["S3MR", "S3LQ", "Auto"])
def test_sound_in_air(method):
    A, exact = problems.sound(24, 12), problems.random_vector(1728) * np.tile([400, 1, 1], 576)
    result = solve(method, A, A @ exact, rtol=1e-8)
    assert result.reason > 0 and result.iterations < 400
    assert all(norm((result.x - exact)[field::3]) < 2e-7 * norm(exact[field::3]) for field in range(3))


def test_new_values_try_the_old_weights_first():
    plain, w = unweighted(7, "grid"), weights(8)
    ksp, found = make_ksp("S3MR", mat := to_mat(plain / w[:, None])), []
    for A in plain / w[:, None], (plain + np.eye(N)) / w[:, None], plain / w[::-1, None], plain:
        to_mat(A).copy(mat, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        np.testing.assert_allclose(run(ksp, B).x, np.linalg.solve(A, B), rtol=1e-6)
        found.append(last_record(ksp).structure.weights)
    assert found[0] is found[1] is not found[2] and found[3] is None


@pytest.mark.parametrize("flaw", ["one entry", "one sign", "exponential"])
def test_weights_that_do_not_fit_or_mean_nothing_are_not_taken(flaw):
    A = 8 * np.eye(N) + unweighted(9, "grid") / weights(10, 0.5)[:, None]
    if flaw == "exponential":
        A = sp.diags([-1.5, 2.0, 0.5], [-1, 0, 1], (N, N)).toarray()
    else:
        A[N - 5, N - 4] *= 1 + 1e-5 if flaw == "one entry" else -1
    ksp = make_ksp("S3MR", to_mat(A))
    assert norm(B - A @ run(ksp, B).x) <= 1e-10 * norm(B)
    assert last_record(ksp).structure.describe().endswith("(H + S)")
