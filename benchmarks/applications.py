"""One implicit time step as applications assemble it, as SciPy matrices. Needs scikit-fem, the extra `bench`.

Meshes are jittered, and their unknowns are in reverse Cuthill-McKee order. With the `order` "fields" a
rank has one field after the other, as Firedrake and a MatNest number them. "random" shuffles its rows.
A wave's matrix has the attribute `field`, with each unknown's field, which the field split is told.
"""

import numpy as np
import scipy.sparse as sp
import skfem as fem
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.spatial import Delaunay
from skfem.helpers import curl, div, dot, grad

ELEMENTS = {"P1": fem.ElementTriP1, "P2": fem.ElementTriP2, "P1 3D": fem.ElementTetP1}
#: For each of two fields, the factor on its equation and the size of its unknown.
PLAIN = (1.0, 1.0), (1.0, 1.0)
SI_SHALLOW_WATER = (0.099, 0.099), (1.0, 1.0)


def _mesh(m, dim, seed):
    shake = np.random.default_rng(seed).uniform
    ticks = [np.linspace(0, 1, m + 1)] * dim
    if dim == 3:
        cube = fem.MeshTet.init_tensor(*ticks)
        points, inner = cube.p.copy(), cube.interior_nodes()
        points[:, inner] += shake(-0.12, 0.12, (3, len(inner))) / m
        return fem.MeshTet(points, cube.t)
    points = np.array(np.meshgrid(*ticks)).reshape(2, -1)
    inner = ((points > 0) & (points < 1)).all(0)
    points[:, inner] += shake(-0.25, 0.25, (2, inner.sum())) / m
    return fem.MeshTri(points, np.ascontiguousarray(Delaunay(points.T).simplices.T))


def _wind(x):
    s, c = np.sin(np.pi * x), np.cos(np.pi * x)
    return np.array([s[0] * c[1], -c[0] * s[1]] + [0 * s[0]] * (len(x) - 2))


def _form(integrand, *bases):
    return fem.BilinearForm(integrand).assemble(*bases)


def _step(mass, rate, courant, m, order="rcm", sizes=None):
    A = sp.csr_matrix(mass + courant / (2 * m) * rate)
    A.eliminate_zeros()
    rows = reverse_cuthill_mckee(A, symmetric_mode=True)
    halves = rows[: len(rows) // 2], rows[len(rows) // 2 :]  # each of two ranks keeps its half of the mesh
    field = np.repeat(np.arange(len(sizes)), sizes) if sizes else np.zeros(len(rows), int)
    if order == "fields":
        rows = np.concatenate([half[np.argsort(field[half], kind="stable")] for half in halves])
    elif order == "random":
        rows = np.concatenate([np.random.default_rng(0).permutation(half) for half in halves])
    return _with_fields(A[rows][:, rows], field[rows])


def _with_fields(A, field):
    A = A.tocsr()
    A.eliminate_zeros()
    A.field = field
    return A


def transport(m, element, courant, peclet=np.inf, seed=0, order="rcm"):
    """Continuous elements with the consistent mass matrix. `peclet` is that of a cell."""
    basis = fem.Basis(_mesh(m, 3 if "3D" in element else 2, seed), ELEMENTS[element]())
    rate = _form(lambda u, v, w: dot(_wind(w.x), grad(u)) * v + dot(grad(u), grad(v)) / (m * peclet), basis)
    return _step(_form(lambda u, v, w: u * v, basis), rate, courant, m, order)


def _flux(sign, part):
    return lambda u, v, w: sign * part(dot(_wind(w.x), w.n), 0) * u * v


def upwind(m, courant, seed=0):
    """Discontinuous linear elements with the upwind flux."""
    mesh, element = _mesh(m, 2, seed), fem.ElementTriDG(fem.ElementTriP1())
    basis = fem.Basis(mesh, element)
    rate = _form(lambda u, v, w: -u * dot(_wind(w.x), grad(v)), basis)
    sides = [fem.InteriorFacetBasis(mesh, element, side=side) for side in (0, 1)]
    for source, part in zip(sides, (np.maximum, np.minimum), strict=True):
        for target, sign in zip(sides, (1, -1), strict=True):
            rate = rate + _form(_flux(sign, part), source, target)
    return _step(_form(lambda u, v, w: u * v, basis), rate, courant, m)


def _wave(masses, coupling, courant, m, units, order, tableau=((0.5,),)):
    sizes = [mass.shape[0] for mass in masses] * len(tableau)
    factor, size = np.repeat(units * len(tableau), sizes, axis=0).T
    mass = sp.block_diag(list(masses) * len(tableau))
    rate = sp.kron(2 * np.array(tableau), sp.bmat([[None, -coupling.T], [coupling, None]]), "csr")
    return _step(
        *(sp.diags(factor) @ part @ sp.diags(1 / size) for part in (mass, rate)), courant, m, order, sizes
    )


def _acoustic_parts(m, seed, dim=2):
    mesh = _mesh(m, dim, seed)
    elements = (fem.ElementTriRT0, fem.ElementTriP0) if dim == 2 else (fem.ElementTetRT0, fem.ElementTetP0)
    V, Q = (fem.Basis(mesh, e(), intorder=2) for e in elements)
    masses = _form(lambda u, v, w: dot(u, v), V), _form(lambda u, v, w: u * v, Q)
    return masses, _form(lambda u, q, w: div(u) * q, V, Q)


def acoustic(m, courant, seed=0, units=PLAIN, order="rcm", dim=2):
    """Raviart-Thomas velocity and piecewise constant pressure."""
    return _wave(*_acoustic_parts(m, seed, dim), courant, m, units, order)


def rotating(m, courant, turn=0.2, seed=0, order="fields"):
    """Shallow water with the Coriolis force, which is skew within one field. `turn` is f dt / 2."""
    (mass, height), coupling = _acoustic_parts(m, seed)
    V = fem.Basis(_mesh(m, 2, seed), fem.ElementTriRT0(), intorder=2)
    coriolis = _form(lambda u, v, w: u[0] * v[1] - u[1] * v[0], V)
    return _wave((mass + turn * coriolis, height), coupling, courant, m, SI_SHALLOW_WATER, order)


def displacement(m, courant, seed=0, order="rcm"):
    """The wave equation for displacement and velocity with linear elements: [M, −τM; τK, M]."""
    basis = fem.Basis(_mesh(m, 2, seed), fem.ElementTriP1())
    mass = _form(lambda u, v, w: u * v, basis)
    stiffness = _form(lambda u, v, w: dot(grad(u), grad(v)), basis)
    rate = sp.bmat([[None, -mass], [stiffness, None]])
    return _step(sp.block_diag([mass, mass]), rate, courant, m, order, [basis.N] * 2)


def layers(m, levels, courant, aspect):
    """Sound in an atmosphere on a staggered grid of m x m columns, with (p, u, v, w) in each cell. `courant`
    is the horizontal one. The lowest cells are `aspect` times as wide as high."""

    def difference(n):
        return sp.diags([-1.0, 1.0], [0, 1], shape=(n, n)).multiply(np.arange(n)[:, None] < n - 1)

    heights = 3.0 ** np.linspace(0, 1, levels)
    gradient = (
        sp.kron(difference(m), sp.identity(m * levels)),
        sp.kron(sp.identity(m), sp.kron(difference(m), sp.identity(levels))),
        sp.kron(sp.identity(m * m), sp.diags(aspect / heights) @ difference(levels)),
    )
    rate = 0
    for k, D in enumerate(gradient, 1):
        into = sp.csr_matrix(([1.0], ([k], [0])), shape=(4, 4))
        rate = rate + sp.kron(D, into) - sp.kron(D.T, into.T)
    cells = m * m * levels
    return _with_fields(sp.identity(4 * cells) + courant / 2 * rate, np.tile([1, 0, 0, 0], cells))


def radau(m, courant, seed=0):
    """The same with the two stages of Radau IIA in one system, as Irksome assembles it: I ⊗ M + dt A ⊗ S."""
    return _wave(*_acoustic_parts(m, seed), courant, m, PLAIN, "fields", ((5 / 12, -1 / 12), (3 / 4, 1 / 4)))


def maxwell(m, courant, seed=0, units=PLAIN, order="rcm"):
    """Edge elements for E and face elements for B, on tetrahedra."""
    mesh = _mesh(m, 3, seed)
    E, B = (fem.Basis(mesh, e(), intorder=2) for e in (fem.ElementTetN0, fem.ElementTetRT0))
    masses = [_form(lambda u, v, w: dot(u, v), basis) for basis in (E, B)]
    return _wave(masses, _form(lambda e, b, w: dot(curl(e), b), E, B), courant, m, units, order)


def supg(m, courant, seed=0):
    """Stabilised linear elements. Boundary rows and columns are those of the identity, as FEniCSx leaves
    them."""
    basis = fem.Basis(_mesh(m, 2, seed), fem.ElementTriP1())
    tau, inner = 1 / (m * np.hypot(2 / courant, 2)), np.ones(basis.N)
    inner[basis.mesh.boundary_nodes()] = 0

    def tested(term):
        whole = _form(lambda u, v, w: term(u, w) * (v + tau * dot(_wind(w.x), grad(v))), basis)
        return sp.diags(inner) @ whole @ sp.diags(inner)

    mass = tested(lambda u, w: u) + sp.diags(1 - inner)
    return _step(mass, tested(lambda u, w: dot(_wind(w.x), grad(u))), courant, m)


def schroedinger_fem(m, ratio, seed=0):
    """Crank-Nicolson with linear elements and their mass matrix. `ratio` is dt / h²."""
    basis = fem.Basis(_mesh(m, 2, seed), fem.ElementTriP1())
    kinetic = _form(lambda u, v, w: dot(grad(u), grad(v)) / 2, basis)
    return _step(_form(lambda u, v, w: u * v, basis), 1j * kinetic / m, ratio, m)


def finite_volumes(m, courant, stretch=6.0):
    """Central fluxes on a stretched grid, each equation divided by its cell's volume: I + V⁻¹S."""
    widths = stretch ** np.sin(np.linspace(0, np.pi, m))
    edges = np.r_[0, np.cumsum(widths)] / widths.sum()
    stream = np.outer(np.sin(np.pi * edges), np.sin(np.pi * edges)) / np.pi
    cell, volume = np.arange(m * m).reshape(m, m), np.outer(np.diff(edges), np.diff(edges)).ravel()
    flux = np.r_[np.diff(stream[1:-1], axis=1).ravel(), -np.diff(stream[:, 1:-1], axis=0).ravel()]
    pairs = np.r_[cell[:-1].ravel(), cell[:, :-1].ravel()], np.r_[cell[1:].ravel(), cell[:, 1:].ravel()]
    U = sp.csr_matrix((flux / 2, pairs), shape=(m * m, m * m))
    rate = sp.diags(1 / volume) @ (U - U.T)
    return (sp.identity(m * m) + courant / 2 * rate / abs(rate).sum(1).max()).tocsr()


def staggered(m, courant, density=1.2, speed=343.0):
    """Sound in air on a periodic staggered grid, in SI units, with (p, u, v) at each point."""
    forward = sp.diags([-1.0, 1.0, 1.0], [0, 1, 1 - m], shape=(m, m))
    rate = 0
    for k, D in enumerate((sp.kron(sp.identity(m), forward), sp.kron(forward, sp.identity(m))), 1):
        into = sp.csr_matrix(([1.0], ([k], [0])), shape=(3, 3))
        rate = rate + sp.kron(D, into) / density - sp.kron(D.T, into.T) * density * speed**2
    return _with_fields(sp.identity(3 * m * m) + courant / (2 * speed) * rate, np.tile([1, 0, 0], m * m))


def cylindrical(m, dx, dt):
    """Crank-Nicolson for an atom in (r, z). The Hamiltonian is symmetric only with the weight r."""
    r, z = dx * (np.arange(m) + 0.5), dx * (np.arange(m) - (m - 1) / 2)
    face = r[:-1] + dx / 2
    radial = sp.diags(1 / r) @ sp.diags([-face, 2 * r, -face], [-1, 0, 1])
    axial = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(m, m))
    potential = -1 / np.hypot(r[:, None], z).ravel()
    return (
        sp.identity(m * m) + 0.5j * dt * (sp.kronsum(axial, radial) / (2 * dx**2) + sp.diags(potential))
    ).tocsr()


def helmholtz(m, wavelengths, seed=0):
    """Symmetric and indefinite: none of ours, but a program may hand it to the same KSP."""
    basis = fem.Basis(_mesh(m, 2, seed), fem.ElementTriP1())
    mass, stiffness = _form(lambda u, v, w: u * v, basis), _form(lambda u, v, w: dot(grad(u), grad(v)), basis)
    return _step(stiffness - (2 * np.pi * wavelengths) ** 2 * mass, mass, 0, m)


def oseen(m, reynolds, courant=4, seed=0):
    """A Navier-Stokes step with Taylor-Hood elements and an open boundary. The pressure block is zero."""
    mesh = _mesh(m, 2, seed)
    V, Q = (fem.Basis(mesh, e(), intorder=4) for e in (fem.ElementTriP2, fem.ElementTriP1))
    mass = _form(lambda u, v, w: u * v, V)
    rate = _form(lambda u, v, w: dot(_wind(w.x), grad(u)) * v + dot(grad(u), grad(v)) / reynolds, V)
    B = sp.hstack([_form(lambda u, q, w, k=k: grad(u)[k] * q, V, Q) for k in (0, 1)])
    whole = sp.bmat([[sp.block_diag([rate, rate]), -B.T], [B, None]])
    return _step(sp.block_diag([mass, mass, sp.csr_matrix((Q.N, Q.N))]), whole, courant, m)


def interior_point(n, gap, seed=0):
    """A late step for a quadratic program, [Q + Z/X, Bᵀ; −B, gap I]. Z/X runs from gap to 1/gap."""
    random = np.random.default_rng(seed)
    B = sp.diags(random.standard_normal((4, n)), [0, 1, 7, 60], shape=(3 * n // 4, n))
    Q = sp.diags([-0.01, 0.02, -0.01], [-1, 0, 1], shape=(n, n)) + sp.diags(gap ** random.uniform(-1, 1, n))
    return sp.bmat([[Q, B.T], [-B, gap * sp.identity(B.shape[0])]], "csr")
