"""One implicit time step as applications assemble it, as SciPy matrices. Needs scikit-fem, the extra `bench`.

Meshes are jittered, and their unknowns are in reverse Cuthill-McKee order.
"""

import numpy as np
import scipy.sparse as sp
import skfem as fem
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.spatial import Delaunay
from skfem.helpers import curl, div, dot, grad

ELEMENTS = {"P1": fem.ElementTriP1, "P2": fem.ElementTriP2, "P1 3D": fem.ElementTetP1}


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


def _step(mass, rate, courant, m):
    A = sp.csr_matrix(mass + courant / (2 * m) * rate)
    A.eliminate_zeros()
    order = reverse_cuthill_mckee(A, symmetric_mode=True)
    return A[order][:, order].tocsr()


def transport(m, element, courant, peclet=np.inf, seed=0):
    """Continuous elements with the consistent mass matrix. `peclet` is that of a cell."""
    basis = fem.Basis(_mesh(m, 3 if "3D" in element else 2, seed), ELEMENTS[element]())
    rate = _form(lambda u, v, w: dot(_wind(w.x), grad(u)) * v + dot(grad(u), grad(v)) / (m * peclet), basis)
    return _step(_form(lambda u, v, w: u * v, basis), rate, courant, m)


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


def _wave(masses, coupling, courant, m):
    return _step(sp.block_diag(masses), sp.bmat([[None, -coupling.T], [coupling, None]]), courant, m)


def acoustic(m, courant, seed=0):
    """Raviart-Thomas velocity and piecewise constant pressure."""
    mesh = _mesh(m, 2, seed)
    V, Q = (fem.Basis(mesh, e(), intorder=2) for e in (fem.ElementTriRT0, fem.ElementTriP0))
    masses = _form(lambda u, v, w: dot(u, v), V), _form(lambda u, v, w: u * v, Q)
    return _wave(masses, _form(lambda u, q, w: div(u) * q, V, Q), courant, m)


def maxwell(m, courant, seed=0):
    """Edge elements for E and face elements for B, on tetrahedra."""
    mesh = _mesh(m, 3, seed)
    E, B = (fem.Basis(mesh, e(), intorder=2) for e in (fem.ElementTetN0, fem.ElementTetRT0))
    masses = [_form(lambda u, v, w: dot(u, v), basis) for basis in (E, B)]
    return _wave(masses, _form(lambda e, b, w: dot(curl(e), b), E, B), courant, m)
