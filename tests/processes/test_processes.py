"""The three public processes: their identities, where they end, and what they refuse."""

from itertools import islice

import numpy as np
import problems
import pytest
from petsc4py import PETSc
from process_matrices import assert_close, bidiagonal, collect, lanczos_matrix, start, tridiagonal
from support import fill, needs_complex, raises, to_array, to_mat

from skewksp.processes import golub_kahan, lanczos, saunders_simon_yip

pytestmark = pytest.mark.mpi
PROCESSES = [lanczos, golub_kahan, saunders_simon_yip]
SHAPES = [(40, 40), (50, 30), (30, 50)]
STEPS = 9


def assert_orthonormal(*bases):
    for basis in bases:
        assert_close((basis.conj().T @ basis).real, np.eye(basis.shape[1]))


def assert_lanczos_identities(run, S, b):
    assert run.steps == STEPS and (run.gamma > 0).all()
    assert_close(run.gamma[0] * run.w[:, 0], b)
    assert_close(S @ run.w[:, :-1], run.w @ lanczos_matrix(run.gamma)[:, :-1])
    assert_orthonormal(run.w)


def assert_golub_kahan_identities(run, A, b):
    assert run.steps == STEPS and (run.alpha > 0).all() and (run.beta > 0).all()
    B = bidiagonal(run)
    assert_close(run.beta[0] * run.u[:, 0], b)
    assert_close(A @ run.v[:, :-1], run.u @ B[:, :-1])
    assert_close(A.conj().T @ run.u, run.v @ B.T)
    assert_orthonormal(run.u, run.v)


def assert_saunders_simon_yip_identities(run, A, b, c):
    assert run.steps == STEPS and (run.alpha > 0).all() and (run.beta > 0).all()
    T = tridiagonal(run)
    assert_close(run.beta[0] * run.u[:, 0], b)
    assert_close(run.alpha[0] * run.v[:, 0], c)
    assert_close(A @ run.v[:, :-1], run.u @ T[:, :-1])
    assert_close(A.conj().T @ run.u[:, :-1], run.v @ T[:-1].T)
    assert_close((run.u.conj().T @ A @ run.v).real, T)
    assert_orthonormal(run.u, run.v)


@pytest.mark.parametrize("alpha", [0, 0.7, -2])
@pytest.mark.parametrize("kind", ["aij", "dense", "shell"])
def test_lanczos_tridiagonalizes_the_skew_part(alpha, kind):
    S, b = problems.random_skew(40), problems.random_vector(40, 1)
    assert_lanczos_identities(collect(lanczos, to_mat(alpha * np.eye(40) + S, kind), b, steps=STEPS), S, b)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", ["aij", "dense", "shell+transpose"])
def test_golub_kahan_bidiagonalizes(shape, kind):
    A, b = problems.random_matrix(*shape), problems.random_vector(shape[0], 1)
    assert_golub_kahan_identities(collect(golub_kahan, to_mat(A, kind), b, steps=STEPS), A, b)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", ["aij", "dense", "shell+transpose"])
def test_saunders_simon_yip_tridiagonalizes(shape, kind):
    A = problems.random_matrix(*shape)
    b, c = problems.random_vector(shape[0], 1), problems.random_vector(shape[1], 2)
    run = collect(saunders_simon_yip, to_mat(A, kind), b, c, steps=STEPS)
    assert_saunders_simon_yip_identities(run, A, b, c)


def test_c_is_b_by_default():
    A, b = problems.random_matrix(40, 40), problems.random_vector(40, 1)
    assert_saunders_simon_yip_identities(collect(saunders_simon_yip, A, b, steps=STEPS), A, b, b)


@needs_complex
def test_complex_matrices():
    """The coefficients stay real, and the bases are orthonormal in the inner product Re(yᴴx)."""
    A = problems.random_matrix(40, 40) + 1j * problems.random_matrix(40, 40, 1)
    b, c = (problems.random_vector(40, seed) + 1j * problems.random_vector(40, seed + 1) for seed in (2, 4))
    S = A - A.conj().T
    assert_lanczos_identities(collect(lanczos, 3 * np.eye(40) + S, b, steps=STEPS), S, b)
    assert_golub_kahan_identities(collect(golub_kahan, A, b, steps=STEPS), A, b)
    assert_saunders_simon_yip_identities(collect(saunders_simon_yip, A, b, c, steps=STEPS), A, b, c)


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_coefficients_scale_with_the_matrix_and_vectors_do_not(process, scale):
    A, b = problems.convection(6), problems.random_vector(36)
    plain, scaled = (vars(collect(process, factor * A, scale * b, steps=5)) for factor in (1, scale))
    for name in plain.keys() - {"steps"}:
        if plain[name].ndim == 2:
            assert_close(scaled[name], plain[name])
        else:  # the first coefficient may be ‖b‖
            assert_close(scaled[name][1:] / scale, plain[name][1:])


@pytest.mark.parametrize("process", PROCESSES)
def test_a_rank_without_rows_changes_nothing(process):
    A, b = problems.convection(6), problems.random_vector(36)
    even, uneven = (vars(collect(process, to_mat(A, uneven=flag), b, steps=5)) for flag in (False, True))
    for name in even:
        assert_close(uneven[name], even[name])


@pytest.mark.parametrize("process", PROCESSES)
def test_the_caller_may_overwrite_the_vectors_and_b_is_left_alone(process):
    A, b = problems.convection(6), problems.random_vector(36)
    mat = to_mat(A)
    rhs, coefficients = fill(mat.createVecLeft(), b), []
    for step in islice(process(mat, rhs), 5):
        coefficients.append(step[0])
        for item in step:
            if isinstance(item, PETSc.Vec):
                item.set(np.nan)
    assert_close(coefficients, [step[0] for step in islice(start(process, A, b), 5)])
    np.testing.assert_array_equal(to_array(rhs), b)


@pytest.mark.parametrize(("process", "products"), [(lanczos, 1), (golub_kahan, 2), (saunders_simon_yip, 2)])
def test_a_step_is_made_only_when_it_is_asked_for(process, products):
    mat = to_mat(problems.convection(6), "shell+transpose")
    steps = start(process, mat, problems.random_vector(36))
    next(steps)
    shell = mat.getPythonContext()
    shell.products = 0
    list(islice(steps, 3))
    assert shell.products == 3 * products


def test_lanczos_ends_on_an_invariant_subspace():
    S, b = problems.banded_skew(12, offsets=(1,)), np.eye(12)[0]
    S[6, 7] = S[7, 6] = 0
    run = collect(lanczos, S, b)
    assert run.steps == 7
    assert_close(S @ run.w, run.w @ lanczos_matrix(run.gamma))


@pytest.mark.parametrize("alpha", [0, 2])
def test_lanczos_takes_one_step_if_the_skew_part_is_zero(alpha):
    run = collect(lanczos, alpha * np.eye(4), np.ones(4))
    assert_close(run.gamma, [2])


@pytest.mark.parametrize("consistent", [True, False])
def test_golub_kahan_ends_with_a_zero_alpha_only_if_b_is_outside_the_range(consistent):
    A = np.eye(8, 5) + np.eye(8, 5, -1)
    A[5, 4] *= not consistent
    run = collect(golub_kahan, A, np.eye(8)[0])
    assert run.steps == (5 if consistent else 6)
    assert (run.alpha[-1] > 0) == run.v[:, -1].any() == consistent
    assert_close(A @ run.v, run.u @ bidiagonal(run))
    assert_close(A.T @ run.u, run.v @ bidiagonal(run).T)


@pytest.mark.parametrize("shape", [(6, 6), (9, 6), (6, 9)])
def test_saunders_simon_yip_ends_with_zeros_for_the_basis_that_ran_out(shape):
    A = 0.25 * np.eye(*shape) + np.eye(*shape, 1) - np.eye(*shape, -1)
    run = collect(saunders_simon_yip, A, np.eye(shape[0])[0], np.eye(shape[1])[0])
    assert run.steps == (6 if shape == (6, 6) else 7)
    assert (run.beta[-1] > 0) == run.u[:, -1].any() == (shape != (6, 9))
    assert (run.alpha[-1] > 0) == run.v[:, -1].any() == (shape != (9, 6))
    T = tridiagonal(run)
    assert_close(A @ run.v[:, :6], run.u @ T[:, :6])
    assert_close(A.T @ run.u[:, :6], run.v @ T[:6].T)


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize("entry", [0, np.nan, np.inf])
def test_a_zero_or_non_finite_b_is_refused_at_the_call(process, entry):
    with raises(match="b takes a finite, nonzero vector"):
        start(process, problems.convection(3), np.append(np.zeros(8), entry))


def test_a_zero_c_is_refused():
    with raises(match="c takes a finite, nonzero vector"):
        start(saunders_simon_yip, problems.convection(3), np.ones(9), np.zeros(9))


@pytest.mark.parametrize("process", PROCESSES)
def test_a_non_finite_matrix_is_refused(process):
    A = problems.convection(3)
    A[8, 7] = np.nan
    with raises(match="NaN"):
        start(process, A, np.ones(9))


@pytest.mark.parametrize("process", PROCESSES)
def test_a_vector_of_the_wrong_size_is_refused(process):
    b = fill(to_mat(np.eye(5)).createVecLeft(), np.ones(5))
    with raises(match="9 x 9, but b has 5 entries"):
        process(to_mat(problems.convection(3)), b)


@pytest.mark.parametrize("process", [lanczos, saunders_simon_yip])
def test_b_alone_cannot_start_two_bases_of_different_sizes(process):
    with raises(match="8 x 5"):
        start(process, problems.random_matrix(8, 5), np.ones(8))


@pytest.mark.parametrize("part", [np.diag(np.arange(1.0, 10)), problems.laplacian(3), np.eye(9, k=2)])
def test_lanczos_refuses_a_matrix_that_is_not_shifted_skew(part):
    with raises(match=r"not alpha I \+ S: its defect is .*\d.*golub_kahan"):
        start(lanczos, problems.convection(3, 0) + part, np.ones(9))


@pytest.mark.parametrize("process", [golub_kahan, saunders_simon_yip])
def test_a_missing_transposed_product_is_explained(process):
    with raises(match="implement multTranspose"):
        next(start(process, to_mat(problems.random_matrix(9, 9), "shell"), np.ones(9)))
