"""Regions in different units: each is as accurate as in plain units, and the solve takes about as long."""

import numpy as np
import pytest
import scipy.sparse as sp
from direct_cases import natural_matrix
from numpy.linalg import norm
from petsc4py import PETSc
from problems import five_points, random_vector
from support import COMPLEX, Reason, gathered, needs_fused, solve, to_array, to_mat

import skewksp
from skewksp._kernels.fused import csr
from skewksp._operator import regions
from skewksp._operator.entries import read

pytestmark = pytest.mark.mpi
M = 18
#: The units of stripes of the grid. Two or three stripes meet on the ranks' borders.
STRIPES = (1, 1e8), (1e5, 1), (1, 1e-4, 1e6), (1, 1e3, 1e6, 1e9, 1e12)


class Regions:
    """A = U B U⁻¹ and x = U y, with the unknowns of a grid point together."""

    def __init__(self, kind, stripes):
        phase = np.exp(0.7j) if COMPLEX else 1.0
        natural, _, point = natural_matrix(np.random.default_rng(5), kind, M, phase)  # waves get 3 fields
        order = np.argsort(point, kind="stable")
        self.B = natural[order][:, order]
        self.units = np.array(stripes, float)[point[order] * len(stripes) // M**2]
        self.A = sp.csr_matrix(sp.diags(self.units) @ self.B @ sp.diags(1 / self.units))
        self.y = random_vector(len(order))
        self.b = self.units * (self.B @ self.y)
        #: The solution before sources have changed that lie well inside the region of the smallest unit.
        near_others = abs(self.B) @ (abs(self.B) @ (self.units > min(stripes))) > 0
        self.guess = np.where(near_others, self.units * self.y, 0)

    def error(self, x):
        """In the region where it is largest."""
        masks = (self.units == unit for unit in set(self.units))
        return max(norm((x / self.units - self.y)[mask]) / norm(self.y[mask]) for mask in masks)


@needs_fused
@pytest.mark.parametrize("stripes", STRIPES)
@pytest.mark.parametrize("kind", ["mass", "diffusion", "wave", "wave with mass"])
@pytest.mark.parametrize("variant", ["plain", "transposed", "guess"])
def test_auto_is_as_good_as_in_plain_units(kind, stripes, variant):
    counts = []
    for system in Regions(kind, (1,)), Regions(kind, stripes):
        A = system.A.T if variant == "transposed" else system.A
        guess = system.guess if variant == "guess" else None
        result = solve("Auto", A, system.b, guess, variant == "transposed", rtol=1e-8, factor_memory=0)
        assert result.reason == Reason.RTOL and system.error(result.x) <= 1e-6
        counts.append(result.iterations)
    assert kind == "wave" or counts[1] <= 1.5 * counts[0] + 2  # weights lead to another route


@needs_fused
@pytest.mark.parametrize("stripes", STRIPES[:3])
@pytest.mark.parametrize("method", ["S3CG", "S3MR", "S3LQ"])
def test_the_shifted_methods_see_new_sources_in_the_small_region(method, stripes):
    system = Regions("wave", stripes)
    result = solve(method, system.A, system.b, system.guess, rtol=1e-8)
    assert result.reason == Reason.RTOL and system.error(result.x) <= 1e-6


@needs_fused
@pytest.mark.parametrize("stripes", STRIPES)
@pytest.mark.parametrize("kind", ["mass", "wave with mass"])
def test_the_splitting_is_as_near_the_inverse_in_any_units(kind, stripes):
    errors = []
    for system in Regions(kind, (1,)), Regions(kind, stripes):
        pc = PETSc.PC().createPython(skewksp.Splitting())
        pc.setOperators(mat := to_mat(system.A))
        x, b = mat.createVecs()
        b.array[:] = system.b[slice(*b.getOwnershipRange())]
        pc.apply(b, x)
        errors.append(norm(to_array(x) / system.units - system.y))
    assert errors[1] <= 1.2 * errors[0]


@pytest.mark.parametrize("stripes", STRIPES[:2])
@pytest.mark.parametrize("how", ["shell+transpose", "shell with a Pmat", "dense", "no kernels", "one-sided"])
def test_where_the_entries_do_not_show_the_regions(how, stripes, monkeypatch):
    system = Regions("mass", stripes)
    if how == "no kernels":
        monkeypatch.setattr(csr, "can_read", lambda: False)
    if how == "one-sided":  # a flow into the region of the larger unit
        upwind = five_points(M, -2, 2.5, 0)
        system.B = upwind if stripes[0] == 1 else upwind.T
        system.A = sp.diags(system.units) @ system.B @ sp.diags(1 / system.units)
        system.b = system.units * (system.B @ system.y)
    kind = {"shell with a Pmat": "shell", "no kernels": "aij", "one-sided": "aij"}.get(how, how)
    pmat = to_mat(system.A) if kind == "shell" else None
    result = solve(
        "Auto", to_mat(system.A, kind), system.b, system.guess, pmat=pmat, rtol=1e-8, factor_memory=0
    )
    assert result.reason == Reason.RTOL and system.error(result.x) <= 1e-5


@pytest.mark.parametrize("method", ["LSQR", "LSMR", "LSLQ", "USYMQR"])
@pytest.mark.parametrize("side", ["both", "columns"])
def test_units_do_not_make_a_square_matrix_look_singular(method, side):
    system = Regions("mass", (1, 1e9))
    rows = sp.diags(1 / system.units if side == "columns" else np.ones(M * M))
    result = solve(method, rows @ system.A, rows @ system.b, rtol=1e-6, max_it=300)
    assert result.reason in (Reason.RTOL, Reason.MAX_IT, Reason.BREAKDOWN)
    assert result.reason != Reason.RTOL or system.error(result.x) <= 1e-3


@needs_fused
@pytest.mark.parametrize("method", ["Auto", "S3MR", "LSQR"])
def test_rows_that_see_only_the_boundary_count(method):
    """The pressure is fixed along an edge, so the velocity along that edge enters no other free row."""
    forward = sp.diags([-1.0, 1.0], [0, 1], (M, M))
    along = sp.kron(sp.identity(M), forward)
    across = sp.kron(forward, sp.identity(M))
    one = sp.identity(M * M)
    B = sp.bmat([[one, -along.T, -across.T], [along, one, None], [across, None, one]], "csr")
    fixed = np.arange(3 * M * M) < M
    B = sp.diags(1.0 * ~fixed) @ B + sp.diags(1.0 * fixed)
    units, y = np.repeat([1e9, 1, 1e9], M * M), random_vector(3 * M * M)
    guess = np.where(np.roll(fixed, M * M), 0, units * y)
    result = solve(method, sp.diags(units) @ B @ sp.diags(1 / units), units * (B @ y), guess, rtol=1e-8)
    assert result.reason == Reason.RTOL and norm(result.x / units - y) <= 1e-6 * norm(y)


def units_found(A):
    matrix = read(to_mat(A))
    scale = np.ones(matrix.rows.count)
    units, connected = regions.find(matrix, scale, scale)
    whole = gathered(units)
    matrix.destroy()
    return whole / whole[0], connected


@needs_fused
@pytest.mark.parametrize("scattered", [False, True])
def test_the_jumps_are_found_in_any_order_of_the_rows(scattered):
    rng = np.random.default_rng(0)
    order = rng.permutation(M * M) if scattered else np.arange(M * M)
    units = np.kron(10.0 ** rng.choice([-6, 0, 3, 9], (3, 3)), np.ones((M // 3, M // 3))).ravel()
    A = sp.csr_matrix(sp.diags(units) @ five_points(M, -0.8, 0.5, 0.8) @ sp.diags(1 / units))
    found, connected = units_found(A[order][:, order])
    assert connected
    np.testing.assert_allclose(found, (units / units[order[0]])[order], rtol=1e-9)


@needs_fused
@pytest.mark.parametrize("ratios", ["convection beside diffusion", "from 1 to 100"])
def test_ratios_that_are_no_units_make_no_jumps(ratios):
    """Taken for jumps, they would add up along the chain."""
    ratio = 30.0 if ratios.startswith("convection") else 100 ** np.random.default_rng(0).random(299)
    strength = 0.02 if ratios.startswith("convection") else 1.0
    found, connected = units_found(sp.diags([-strength * ratio, 1, strength / ratio], [-1, 0, 1], (300, 300)))
    assert connected and (found == 1).all()
