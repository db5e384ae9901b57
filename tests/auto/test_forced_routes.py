"""-ksp_skew_route."""

import numpy as np
import problems
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from support import (
    Reason,
    fill,
    from_options,
    last_record,
    make_ksp,
    needs_fused,
    options,
    raises,
    run,
    to_array,
    to_mat,
    view,
)

pytestmark = [pytest.mark.mpi, needs_fused]
S, B = sp.csr_matrix(problems.convection(12, 0)), problems.random_vector(144)
SHIFTED, GENERAL = 0.5 * sp.identity(144) + S, problems.convection_diffusion(12) + sp.eye(144, k=2) / 9
TITLES = {
    "chebyshev": "Chebyshev",
    "s3mr": "S3MR",
    "splitting": "the triangular splitting",
    "petsc": "PETSc's gmres",
    "lu": "a factorisation",
    "lsqr": "LSQR",
}


@pytest.mark.parametrize("route", TITLES)
def test_it_takes_that_route_and_no_other(route, tmp_path):
    with options(f"-a_ksp_type python -a_ksp_python_type skewksp.Auto -a_ksp_skew_route {route}"):
        ksp = from_options(to_mat(SHIFTED), "a_")
    result = run(ksp, B)
    assert result.reason > 0 and norm(B - SHIFTED @ result.x) <= 1e-5 * norm(B)
    assert f"route: {TITLES[route]}" in (text := view(ksp, tmp_path)) and "-ksp_skew_route asks" in text
    ksp.setTolerances(rtol=1e-14, max_it=2)
    assert (run(ksp, B).reason == Reason.MAX_IT) == (route != "lu")
    assert last_record(ksp).route.title.startswith(TITLES[route])


def test_it_may_change_between_solves():
    ksp = make_ksp("Auto", to_mat(SHIFTED))
    for route, title in TITLES.items():
        ksp.getPythonContext().route = route
        assert run(ksp, B).reason > 0 and last_record(ksp).route.title.startswith(title)


@pytest.mark.parametrize(
    ("route", "A", "kind", "settings", "cause"),
    [
        ("chebyshev", GENERAL, "aij", {}, "not alpha I . S"),
        ("chebyshev", SHIFTED, "shell", {}, "assembled sparse matrix"),
        ("splitting", SHIFTED, "aij", {"kernels": "portable"}, "fused kernels"),
        ("splitting", S + sp.eye(144, k=3), "aij", {}, "diagonal has a zero"),
        ("s3mr", GENERAL - 5 * sp.diags(1.0 * (np.arange(144) < 70)), "aij", {}, "not definite"),
        ("petsc", GENERAL[:, :100], "aij", {}, "not square"),
        ("lsqr", SHIFTED, "aij", {"error_atol": 1e-6}, "bound on the error"),
        ("lu", GENERAL, "shell", {}, "assembled sparse matrix"),
        ("lu", GENERAL, "aij", {"factor_memory": 1e-3}, "would take about .* MB"),
        ("lu", sp.csr_matrix(np.ones((144, 144))), "aij", {}, "singular|zero pivot"),
        ("lsqr", GENERAL, "shell", {}, "product with the transpose"),
    ],
)
def test_one_that_cannot_serve_says_why_and_keeps_x(route, A, kind, settings, cause):
    ksp = make_ksp("Auto", mat := to_mat(A, kind), route=route, **settings)
    x, b = mat.createVecs()
    x.set(7)
    with raises(match=cause):
        ksp.solve(fill(b, B), x)
    assert (to_array(x) == 7).all()
