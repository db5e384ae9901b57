"""The two kinds of route in CONTRIBUTING.md, written as it says. They are its models."""

import numpy as np
import problems
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from support import last_record, make_ksp, refill, run, to_mat, view

from skewksp._auto import routes
from skewksp._auto.cost import cost
from skewksp._auto.petsc_solver import PetscSolver
from skewksp._methods.base import Estimate
from skewksp._petsc.ksp import Reason
from skewksp._setup.routes import Route
from skewksp._solve.inner import InnerSolver, solution_unit

pytestmark = pytest.mark.mpi


class MinimalResidual(InnerSolver):
    """Each step goes along the residual, as far as that makes it smaller."""

    is_weighted = False

    def __init__(self, setup):
        super().__init__(setup.system)
        self._d, self._r, self._image = (setup.keep(setup.residual.duplicate()) for _ in range(3))

    def cycle(self, r, length, target):
        self.start = length
        self.x_unit = solution_unit(length, self.system.norm)
        r.copy(self._r).scale(1 / length)
        self._d.zeroEntries()
        return self._steps()

    def _steps(self):
        """For ‖r‖ = 1 and ‖A‖ ≈ 1."""
        while True:
            self.system.forward(self._r, self._image)
            self._image.scale(1 / self.system.norm)
            step = self._r.dot(self._image) / self._image.dot(self._image)
            self._d.axpy(step, self._r)
            self._r.axpy(-step, self._image)
            yield Estimate(self._r.norm())

    def add_correction(self, x, base, offset):
        x.axpby(self.x_unit, 0.0, self._d) if base is None else x.waxpy(self.x_unit, self._d, base)


class Jacobi:
    def __init__(self, setup):
        self._diagonal = setup.keep(setup.system.mat.getDiagonal())

    def apply(self, x, y):
        y.pointwiseDivide(x, self._diagonal)

    applyTranspose = apply


def with_jacobi(setup):
    return PetscSolver(setup, "gmres", Jacobi(setup))


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("unit", [1.0, 1e-100])
@pytest.mark.parametrize(("build", "name"), [(MinimalResidual, "MinimalResidual"), (with_jacobi, "Jacobi")])
def test_one_function_adds_a_route(build, name, unit, transposed, monkeypatch, tmp_path):
    def new_routes(facts):
        return [Route("the new route", build, "it is cheap", cost(facts.entries, 0.01, 1))]

    # In the place of PETSc's solver, which is preferred for so small a matrix.
    monkeypatch.setattr(routes, "ROUTES", routes.ROUTES | {"petsc": new_routes})
    is_fixed = np.arange(400) < 20
    plain = sp.diags(1.0 * ~is_fixed) @ problems.five_points(20, -0.6, 1.5, 0.4) + sp.diags(1e3 * is_fixed)
    ksp = make_ksp("Auto", mat := to_mat(unit * plain), rtol=1e-8)
    b = problems.random_vector(400)
    for A in plain, 1.1 * plain:
        refill(mat, unit * A)
        result = run(ksp, unit * b, transposed=transposed, record=True)
        true = [norm(b - (A.T if transposed else A) @ x) for x in result.iterates]
        assert result.reason == Reason.RTOL and last_record(ksp).route.title == "the new route"
        assert true[-1] <= 1e-8 * norm(b)
        np.testing.assert_allclose(result.history / unit, true, rtol=1e-4)
    assert name in view(ksp, tmp_path)
    ksp.destroy()
