"""solve_shifts."""

import numpy as np
import problems
import pytest
from support import (
    COMPLEX,
    NORMAL_REASONS,
    WORLD,
    Reason,
    fill,
    needs_complex,
    raises,
    solve,
    to_array,
    to_mat,
)

import skewksp

pytestmark = pytest.mark.mpi
norm = np.linalg.norm
S, B = problems.convection(15, 0), problems.random_vector(225)


def solve_shifts(S, b, shifts, kind="aij", **settings):
    mat = to_mat(S, kind)
    return skewksp.solve_shifts(mat, fill(mat.createVecLeft(), b), shifts, **settings), mat


@pytest.mark.parametrize("shifts", [[0.3], [1, -0.05], [*np.geomspace(0.05, 1, 7), -3, 0.05, 1e9]])
def test_each_shift_gets_what_its_own_solve_would(shifts, kernels):
    results, _ = solve_shifts(S, B, shifts, rtol=1e-9, kernels=kernels)
    assert [result.shift for result in results] == list(shifts)
    for result in results:
        A = S + result.shift * np.eye(225)
        assert result.reason == Reason.RTOL
        assert norm(B - A @ to_array(result.x)) <= 1e-9 * norm(B)
        alone = solve("S3LQ", A, B, rtol=1e-9, transfer=True).iterations
        assert abs(result.iterations - alone) <= 0.02 * alone


def test_the_products_are_those_of_the_hardest_shift_plus_one_check_each():
    results, mat = solve_shifts(S, B, np.geomspace(0.05, 1, 16), "shell", rtol=1e-8)
    hardest = max(result.iterations for result in results)
    assert mat.getPythonContext().products == hardest + 16 + 2  # two find the structure


def test_a_zero_shift_gives_the_pseudoinverse_solution(kernels):
    (_, zero, _), _ = solve_shifts(S, B, [1, 0, 2], rtol=1e-12, kernels=kernels)
    assert zero.reason in NORMAL_REASONS
    np.testing.assert_allclose(to_array(zero.x), np.linalg.pinv(S, rcond=1e-12) @ B, atol=1e-8)


def test_a_shift_that_falls_short_goes_on_alone(kernels):
    nearly = S + 3e-12 * problems.random_matrix(225, 225) * (S != 0)
    for result in solve_shifts(nearly, B, [0.1, 1, -0.3], rtol=1e-14, kernels=kernels)[0]:
        assert result.reason > 0
        assert norm(B - (nearly + result.shift * np.eye(225)) @ to_array(result.x)) <= 3e-14 * norm(B)


def test_reasons_are_separate(kernels):
    hard, easy, hopeless = solve_shifts(S, B, [0.01, 5, 1e-300], max_it=20, kernels=kernels)[0]
    assert [(r.reason, r.iterations) for r in (hard, hopeless)] == [(Reason.MAX_IT, 20)] * 2
    assert easy.reason == Reason.RTOL
    assert np.isfinite(to_array(hopeless.x)).all()


def test_degenerate_input(kernels):
    assert solve_shifts(S, B, [], kernels=kernels)[0] == []
    for result in solve_shifts(S, 0 * B, [0, 1], kernels=kernels)[0]:
        assert (result.reason > 0, result.iterations, result.x.norm()) == (True, 0, 0)
    for result in solve_shifts(0 * problems.J, [2, 4], [2, -1, 1e-30], kernels=kernels)[0]:
        np.testing.assert_allclose(to_array(result.x) * result.shift, [2, 4])
    for matrix, b in (problems.J, [1, np.nan]), (np.nan * problems.J, [1, 1]):
        (result,), _ = solve_shifts(matrix, b, [1], kernels=kernels)
        assert (result.reason, result.x.norm()) == (Reason.NANORINF, 0)


@pytest.mark.parametrize(
    ("matrix", "shifts", "settings", "message"),
    [
        (S + np.eye(225), [1], {}, "not skew-symmetric.*without its shift"),
        (S[:, 1:], [1], {}, "225 x 224"),
        (S, ["1" if COMPLEX else 1j], {}, "finite real number"),
        (S, [np.nan], {}, "finite real number"),
        (S, 0.5, {}, "sequence of shifts"),
        (S, [1], {"rtol": -1}, "rtol takes"),
        (S, [1], {"kernels": "fast"}, "auto, fused or portable"),
    ],
)
def test_misuse(matrix, shifts, settings, message):
    with raises(match=message):
        solve_shifts(matrix, B, shifts, **settings)


@pytest.mark.mpi(min_size=2)
def test_shifts_that_differ_between_ranks():
    with raises(match="same on every rank"):
        solve_shifts(S, B, [1 + WORLD.rank])


@needs_complex
def test_complex_shifts(kernels):
    S = problems.banded_skew(80) + 1j * np.diag(np.linspace(0, 2, 80))
    b, shifts = problems.random_vector(80), [0.5 + 1j, -0.2 - 3j, 5j, 0, 0.3]
    mat = to_mat(S)
    results = skewksp.solve_shifts(mat, fill(mat.createVecLeft(), b), shifts, rtol=1e-10, kernels=kernels)
    assert [result.shift for result in results] == shifts
    for result in results:
        assert result.reason > 0
        assert np.linalg.norm(
            b - (S + result.shift * np.eye(80)) @ to_array(result.x)
        ) <= 1e-10 * np.linalg.norm(b)
