"""Systems on which a plausible test of convergence gives a wrong answer, or none."""

import numpy as np
import problems
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from petsc4py import PETSc
from scipy.sparse.linalg import spsolve
from support import (
    COMPLEX,
    SHIFTED_METHODS,
    WORLD,
    Reason,
    fill,
    last_record,
    make_ksp,
    needs_fused,
    options,
    raises,
    run,
    solve,
    split,
    to_array,
    to_mat,
)

from skewksp._solve.converged import Sizes, reason, with_levels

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


@needs_fused
@pytest.mark.parametrize("method", [*SHIFTED_METHODS, "Auto"])
@pytest.mark.parametrize("penalty", [1e12, 1e30])
def test_inflow_by_penalty_rows(method, penalty):
    A, rows, b = problems.sound(40, 4).tolil(), 3 * np.arange(40), np.zeros(4800)
    b[rows] = 1
    exact = spsolve(fixed(A, rows).tocsc(), b)
    A[rows, rows] = penalty
    result = solve(method, A, penalty * b, rtol=1e-8)
    assert result.reason > 0 and result.iterations < 250
    assert all(norm((result.x - exact)[field::3]) <= 1e-6 * norm(exact[field::3]) for field in (0, 2))


@pytest.mark.parametrize("method", ["S3MR", "Auto"])
@pytest.mark.parametrize("pc", [None, "bjacobi"])
def test_inflow_on_a_graded_grid(method, pc):
    """Finite volumes for a step of convection and diffusion on a square of 1 cm."""
    m = 40
    widths = 0.01 * (sizes := np.geomspace(1, 300, m)) / sizes.sum()
    difference, one = sp.diags([-1.0, 1.0], [0, 1], (m - 1, m)), sp.diags(widths)
    diffusion = 1e-6 * difference.T @ sp.diags(2 / (widths[1:] + widths[:-1])) @ difference
    flow = 1e-3 * sp.diags([-0.5, 0.5], [-1, 1], (m, m))
    A = sp.kron(one, one) + 1e-2 * (sp.kron(diffusion + flow, one) + sp.kron(one, diffusion))
    A, b = fixed(A, np.arange(m)), 1.0 * (np.arange(m * m) < m)
    result, exact = solve(method, A, b, rtol=1e-8, pc=pc), spsolve(A.tocsc(), b)
    assert result.reason > 0 and result.iterations < 150
    assert norm(result.x - exact) <= 1e-6 * norm(exact[m:])


class Advection:
    """A Crank-Nicolson step on a periodic grid, with van Leer's limiter. Each rank has one of its own."""

    def __init__(self, m, courant):
        ticks = np.linspace(-1, 1, m, endpoint=False)
        self.u, self._courant = 1.0 * (np.hypot(*np.meshgrid(ticks, ticks)) < 0.3), courant
        backward = sp.diags([1.0, -1.0, -1.0], [0, -1, m - 1], (m, m))
        self.pmat = to_mat(
            sp.identity(m * m) + courant / 2 * sp.kronsum(backward, backward), comm=PETSc.COMM_SELF
        )

    def _outflow(self, u):
        total = 0
        for axis in 0, 1:
            ahead, behind = np.roll(u, -1, axis) - u, u - np.roll(u, 1, axis)
            slope = (abs(ahead) * behind + abs(behind) * ahead) / np.maximum(abs(ahead) + abs(behind), 1e-300)
            total = total + (u + slope / 2) - np.roll(u + slope / 2, 1, axis)
        return self._courant / 2 * total

    def _function(self, _, u, f):
        new = u.array_r.reshape(self.u.shape)
        f.array[:] = (new - self.u + self._outflow(new) + self._outflow(self.u)).ravel()

    def newton(self, words):
        """The Newton steps for three time steps, and the largest true residual of a linear solve."""
        snes, (u, f), residuals, steps = PETSc.SNES().create(self.pmat.comm), self.pmat.createVecs(), [], 0
        snes.setFunction(self._function, f)
        snes.setJacobian(lambda snes, u, J, P: J.assemble(), self.pmat)

        def monitor(ksp, iteration, _):
            residuals[len(residuals) - bool(iteration) :] = [ksp.buildResidual().norm() / ksp.getRhs().norm()]

        with options(f"-snes_mf_operator {words}"):
            snes.setFromOptions()
        snes.getKSP().setMonitor(monitor)
        for _ in range(3):
            u.array[:] = self.u.ravel()
            snes.solve(None, u)
            assert snes.getConvergedReason() > 0
            self.u, steps = u.array_r.reshape(self.u.shape).copy(), steps + snes.getIterationNumber()
        snes.destroy()
        return steps, max(residuals)


@pytest.mark.skipif(COMPLEX, reason="a limiter is for real numbers")
@pytest.mark.parametrize("courant", [0.4, 1.0])
def test_a_differenced_product_that_is_not_smooth(courant):
    theirs, _ = Advection(40, courant).newton("")
    ours, residual = Advection(40, courant).newton("-ksp_type python -ksp_python_type skewksp.Auto")
    assert residual <= 1e-5 and ours <= theirs + 2
    _, residual = Advection(40, courant).newton("-ksp_type python -ksp_python_type skewksp.Auto -ksp_rtol 0")
    assert residual <= 1e-6
    with raises(match="differenced product is far from linear"):
        Advection(40, courant).newton("-ksp_type python -ksp_python_type skewksp.S3MR")


@pytest.mark.parametrize(
    "how", ["shell", "shell with a Pmat", "shell with an even Pmat", "baij", "nest", "aij"]
)
@pytest.mark.parametrize("small", [100, 4])
def test_a_few_small_rows(how, small):
    large, block = (
        4 * sp.identity(3600) + 0.01 * problems.five_points(60, -1.3, 2, -0.7),
        problems.convection_diffusion(int(small**0.5)),
    )
    even, A = (sp.block_diag([large, size * block], "csr") for size in (1.0, 1e-6))
    exact, inner = problems.random_vector(3600 + small), to_mat(even, "baij" if how == "baij" else "aij")
    if how.startswith("shell"):
        pmat = {"shell": None, "shell with a Pmat": to_mat(A)}.get(how, inner)
        ksp = make_ksp("Auto", to_mat(A, "shell"), pmat, rtol=1e-6)
    else:  # the rows shrink after a hand-over
        ksp = make_ksp(
            "Auto", PETSc.Mat().createNest([[inner]]) if how == "nest" else inner, rtol=1e-6, route="petsc"
        )
        for _ in range(2):
            assert run(ksp, even @ exact).reason > 0
        inner.diagonalScale(fill(inner.createVecLeft(), np.where(np.arange(len(exact)) < 3600, 1, 1e-6)))
    result = run(ksp, A @ exact)
    assert result.reason > 0 and norm((result.x - exact)[3600:]) <= 2e-4 * norm(exact[3600:])


@needs_fused
def test_a_shell_takes_the_sizes_of_its_rows_from_its_pmat():
    """Products alone cannot tell rows apart that differ by a factor of 200."""
    A = sp.diags(np.where(np.arange(400) < 390, 1, 1 / 200)) @ (
        4 * sp.identity(400) + problems.five_points(20, -0.13, 0, -0.07)
    )
    ksp = make_ksp("Auto", to_mat(A, "shell"), to_mat(A))
    assert run(ksp, np.ones(400)).reason > 0
    scaled = np.concatenate(
        WORLD.tompi4py().allgather(last_record(ksp).solver.system.scales.rows)
    ) * sp.linalg.norm(A, axis=1)
    np.testing.assert_allclose(scaled, scaled[0])


@pytest.mark.parametrize("kind", ["aij", "baij"])
def test_rounding_level_does_not_depend_on_the_units_of_the_columns(kind):
    A, b = (
        problems.five_points(60, -1.3, 2.2, -0.7) @ sp.diags(np.tile([1, 1e-7], 1800)),
        problems.random_vector(3600),
    )
    result = solve("Auto", to_mat(A, kind), b, rtol=1e-13)
    assert result.reason > 0 and norm(b - A @ result.x) <= 1e-13 * norm(b)


@pytest.mark.parametrize("method", ["S3MR", "Auto"])
def test_b_on_an_array_that_is_refilled(method):
    A, values = problems.five_points(30, -1, 1, 1), problems.random_vector(900)
    ksp, array = (
        make_ksp(method, mat := to_mat(A), rtol=1e-8),
        values[slice(*split(900))].astype(PETSc.ScalarType),
    )
    x, b = mat.createVecRight(), PETSc.Vec().createWithArray(array, (len(array), 900))
    ksp.setInitialGuessNonzero(True)
    for size in 1.0, 1e-6:
        array[:] = size * values[slice(*split(900))]
        ksp.solve(b, x)
        assert ksp.getConvergedReason() > 0 and norm(size * values - A @ to_array(x)) <= 1e-8 * size * norm(
            values
        )
        b.norm()


@pytest.mark.parametrize("pmat", [False, True])
def test_a_shell_with_a_null_space_and_no_transpose(pmat):
    ring = sp.diags([-1.0, -1.0, 2.0, -1.0, -1.0], [-19, -1, 0, 1, 19], (20, 20))
    A, b = sp.kronsum(ring, ring), problems.random_vector(400)
    shell = to_mat(A, "shell")
    shell.setNullSpace(PETSc.NullSpace().create(constant=True))
    result = run(make_ksp("Auto", shell, to_mat(A + sp.identity(400)) if pmat else None, rtol=1e-8), b)
    assert result.reason > 0 and abs(result.x.mean()) < 1e-12
    assert norm(b - b.mean() - A @ result.x) <= 1e-8 * norm(b)


def test_neither_norm_stands_in_for_the_other():
    small, large = Sizes(1e-9, 1.0), Sizes(1e-3, 1.0)
    assert reason([small, small], 1e-8, 0.0, Reason.RTOL) == Reason.RTOL
    assert reason([small, large], 1e-8, 0.0, Reason.RTOL) == reason([large, small], 1e-8, 0.0, 0) == 0


@pytest.mark.parametrize(("scaled_terms", "expected"), [(10.0, Reason.RTOL), (1e15, 0)])
def test_an_x_has_blown_up_only_if_the_scaled_system_says_so(scaled_terms, expected):
    norms = with_levels([Sizes(0.1, 1.0), Sizes(1e-15, 1.0)], [1e15, scaled_terms], 2e-16)
    assert reason(norms, 0.0, 0.0, 0) == expected
    assert reason(with_levels(norms[:1], [1e15], 2e-16), 0.0, 0.0, 0) == 0
