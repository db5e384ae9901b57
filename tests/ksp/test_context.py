"""The solvers behave like PETSc's own KSP types."""

import numpy as np
import problems
import pytest
from petsc4py import PETSc
from support import (
    ALL_METHODS,
    FUSED,
    SHIFTED_METHODS,
    SKEW_METHODS,
    WORLD,
    Reason,
    fill,
    from_options,
    last_record,
    make_ksp,
    options,
    raises,
    run,
    solve,
    to_array,
    to_mat,
    view,
)

import skewksp

pytestmark = pytest.mark.mpi
norm = np.linalg.norm
A, B = problems.convection(8), problems.random_vector(64)
each_method = pytest.mark.parametrize("method", ALL_METHODS)


def system(method):
    return problems.convection(8, 0) if method in SKEW_METHODS else A


@each_method
def test_selected_by_options_under_a_prefix(method, tmp_path):
    text = f"-my_ksp_type python -my_ksp_python_type skewksp.{method} -my_ksp_rtol 1e-9"
    with options(f"{text} -my_ksp_skew_kernels portable -ksp_skew_kernels nonsense"):
        ksp = from_options(to_mat(system(method)), "my_")
    result = run(ksp, B)
    assert result.reason == Reason.RTOL
    assert norm(B - system(method) @ result.x) <= 1e-9 * norm(B)
    assert ksp.getPythonType() == f"skewksp.{method}"
    assert "kernels: portable (asked for)" in view(ksp, tmp_path)


@each_method
def test_tolerances(method, kernels):
    relative = solve(method, system(method), B, rtol=1e-3, kernels=kernels)
    absolute = solve(method, system(method), B, rtol=0, atol=1e-3 * norm(B), kernels=kernels)
    assert (relative.reason, absolute.reason) == (Reason.RTOL, Reason.ATOL)
    assert relative.iterations == absolute.iterations == len(relative.history) - 1
    assert relative.history[-1] <= 1e-3 * norm(B) < relative.history[:-1].min()


@each_method
def test_a_guess_is_improved_relative_to_b(method, kernels):
    exact = np.linalg.solve(system(method), B)
    result = solve(method, system(method), B, exact + 1e-6, rtol=1e-9, record=True, kernels=kernels)
    residuals = [norm(B - system(method) @ x) for x in result.iterates]
    assert result.reason == Reason.RTOL and norm(B - system(method) @ result.x) <= 1e-9 * norm(B)
    assert min(residuals[:-1]) > 1e-9 * norm(B)  # it has gone no further than it had to
    np.testing.assert_allclose(residuals, result.history, atol=1e-13)


def test_max_it_0_and_a_divtol_that_the_user_set():
    assert solve("S3MR", A, B, max_it=0).reason == Reason.MAX_IT
    ksp = make_ksp("S3CG", to_mat(problems.convection(8, 0.01)))
    ksp.setTolerances(divtol=10)
    assert run(ksp, B).reason == Reason.DTOL


@pytest.mark.parametrize("method", SHIFTED_METHODS + SKEW_METHODS)
@pytest.mark.parametrize("kind", ["shell", "shell+transpose", "dense", "baij", "nest"])
@pytest.mark.parametrize("transposed", [False, True])
def test_other_matrix_types(method, kind, transposed, tmp_path):
    dense = system(method)
    if kind == "nest":
        mat = PETSc.Mat().createNest(
            [[to_mat(block) for block in np.hsplit(row, 2)] for row in np.vsplit(dense, 2)]
        )
        mat.assemble()
        order = np.argsort(
            np.concatenate(
                [np.concatenate(WORLD.tompi4py().allgather(i.indices)) for i in mat.getNestISs()[0]]
            )
        )
        dense = dense[np.ix_(order, order)]
    else:
        mat = to_mat(dense, kind)
    ksp = make_ksp(method, mat)
    result = run(ksp, B, transposed=transposed)
    assert result.reason > 0
    np.testing.assert_allclose(result.x, np.linalg.solve(dense.T if transposed else dense, B), atol=1e-8)
    assert f"kernels: {'fused' if FUSED and kind != 'dense' else 'portable'} (" in view(ksp, tmp_path)


def test_nested_vectors():
    mat = PETSc.Mat().createNest([[to_mat(block) for block in np.hsplit(row, 2)] for row in np.vsplit(A, 2)])
    halves = [[fill(to_mat(np.eye(32)).createVecLeft(), part) for part in np.split(v, 2)] for v in (B, 0 * B)]
    b, x = (PETSc.Vec().createNest(pair) for pair in halves)
    ksp = make_ksp("S3LQ", mat)
    ksp.solve(b, x)
    np.testing.assert_allclose(
        np.concatenate([to_array(half) for half in halves[1]]), np.linalg.solve(A, B), atol=1e-8
    )


@pytest.mark.parametrize("method", SHIFTED_METHODS + SKEW_METHODS)
def test_one_product_an_iteration_and_a_few_besides(method):
    mat = to_mat(system(method), "shell")
    ksp = make_ksp(method, mat)
    ksp.setUp()
    assert mat.getPythonContext().products <= 3
    mat.getPythonContext().products = 0
    iterations = run(ksp, B).iterations
    assert iterations <= mat.getPythonContext().products <= iterations + 2


@pytest.mark.parametrize("kind", ["aij", "shell"])
def test_an_operator_that_changes_in_place(kind, kernels):
    mat = to_mat(A, kind)
    entries = mat if kind == "aij" else mat.getPythonContext().mat
    ksp = make_ksp("S3LQ", mat, kernels=kernels)
    run(ksp, B)
    solver = last_record(ksp).solver
    run(ksp, 2 * B)
    assert last_record(ksp).solver is solver
    entries.scale(-3)
    entries.shift(1)
    result = run(ksp, B)
    assert result.iterations == solve("S3LQ", to_mat(np.eye(64) - 3 * A, kind), B, kernels=kernels).iterations
    np.testing.assert_allclose(result.x, np.linalg.solve(np.eye(64) - 3 * A, B), atol=1e-9)


def test_view_names_the_method_alpha_and_the_kernels(tmp_path):
    ksp = make_ksp("S3MR", to_mat(problems.convection(40, -0.25)))
    assert "not yet chosen" in view(ksp, tmp_path)
    ksp.setUp()
    text = view(ksp, tmp_path)
    assert "method: S3MR" in text
    assert "alpha = -0.25\n" in text
    assert ("kernels: fused (AIJ matrix" if FUSED else "kernels: portable (") in text


def test_a_users_convergence_test_is_called_once_an_iteration():
    ksp, calls = make_ksp("S3MR", to_mat(A)), []
    ksp.setConvergenceTest(
        lambda ksp, k, residual: calls.append(k) or (Reason.ATOL if residual < 1e-2 else 0)
    )
    result = run(ksp, B)
    assert (result.reason, calls) == (Reason.ATOL, list(range(result.iterations + 1)))
    assert 1e-3 < norm(B - A @ result.x) < 1e-2


def test_a_users_convergence_test_is_not_misled_by_the_recurrence():
    wrong = A + 0.05 * np.eye(64, k=5)
    ksp = make_ksp("S3MR", to_mat(wrong), check=False)
    ksp.setConvergenceTest(lambda ksp, k, residual: Reason.ATOL if residual < 1e-6 else 0)
    result = run(ksp, B)
    assert result.reason == Reason.ATOL
    assert norm(B - wrong @ result.x) < 1e-6


@each_method
@pytest.mark.parametrize("how", ["-ksp_norm_type none", "-ksp_convergence_test skip"])
def test_skipping_the_test_gives_max_it_iterations(method, how):
    with options(f"-ksp_type python -ksp_python_type skewksp.{method} -ksp_max_it 6 -ksp_rtol 0.9 {how}"):
        result = run(from_options(to_mat(system(method))), B)
    assert (result.reason, result.iterations) == (Reason.ITS, 6)
    np.testing.assert_allclose(result.x, solve(method, system(method), B, max_it=6).x, atol=1e-13)


@each_method
@pytest.mark.parametrize("how", ["-ksp_norm_type none -ksp_max_it 400", "-ksp_min_it 400"])
@pytest.mark.parametrize("scale", [1, 0])
def test_a_count_that_was_asked_for_is_reached_past_rounding_level(method, how, scale):
    if "min_it" in how and PETSc.Sys.getVersion() < (3, 20):
        pytest.skip("this PETSc has no -ksp_min_it")
    with options(f"-ksp_type python -ksp_python_type skewksp.{method} {how}"):
        result = run(from_options(to_mat(system(method))), scale * B)
    assert (result.reason > 0, result.reason == Reason.ITS) == (True, "none" in how)
    assert result.iterations == len(result.history) - 1 == 400
    assert norm(scale * B - system(method) @ result.x) < 1e-12 * norm(B)


@pytest.mark.parametrize(
    "how", ["-ksp_pc_side right", "-ksp_norm_type natural", "-ksp_norm_type preconditioned"]
)
def test_sides_and_norms_meant_for_another_type_do_no_harm(how):
    with options(f"-ksp_type python -ksp_python_type skewksp.S3MR {how}"):
        result = run(from_options(to_mat(A)), B, guess=np.ones(64), record=True)
    assert result.reason > 0
    np.testing.assert_allclose([norm(B - A @ x) for x in result.iterates], result.history, rtol=1e-8)


@pytest.mark.parametrize(
    ("option", "takes"),
    [
        ("kernels fast", "auto, fused or portable"),
        ("kernels", "auto, fused or portable"),
        ("route quick", "auto, petsc, splitting, chebyshev, s3mr"),
        ("check maybe", "true or false"),
        ("transfer 2", "true or false"),
        ("error_rtol tiny", "a number"),
        ("error_atol -1", "a number"),
        ("error_atol nan", "a number"),
        ("exact_solution", "the name of a PETSc binary file"),
    ],
)
def test_a_bad_option_is_named_with_what_it_takes(option, takes):
    with (
        options(f"-p_ksp_type python -p_ksp_python_type skewksp.S3LQ -p_ksp_skew_{option}"),
        raises(match=f"-p_ksp_skew_{option.split()[0]} takes {takes}"),
    ):
        from_options(to_mat(A), "p_")


def test_bad_keywords_and_vectors():
    with raises(match="kernels takes auto"):
        skewksp.S3MR(kernels="fast")
    with raises(TypeError, "kernel"):
        skewksp.S3MR(kernel="auto")
    with raises(match="fused cannot serve.*dense" if FUSED else "fused cannot serve"):
        solve("S3MR", to_mat(A, "dense"), B, kernels="fused")
    x, b = to_mat(problems.J).createVecs()
    with raises(match="64 x 64, but b has 2"):
        make_ksp("S3MR", to_mat(A)).solve(b, x)
