"""A bump carried round by a rotating flow, in FEniCSx: linear elements and Crank-Nicolson steps.

    mpirun -n 2 python examples/transport_fenicsx.py

The matrix is the mass matrix plus a skew-symmetric one, with Dirichlet rows. Only `petsc_options` names
the solver. The same steps are then made with a direct solver, for comparison.
"""

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI
from petsc4py import PETSc

SKEWKSP = {"ksp_type": "python", "ksp_python_type": "skewksp.S3MR", "ksp_rtol": 1e-10}
DIRECT = {"ksp_type": "preonly", "pc_type": "redundant"}


def transport(V, petsc_options, dt=0.05, steps=10):
    """The solution after the last step, and the KSP that made it."""
    square = V.mesh
    walls = mesh.locate_entities_boundary(square, 1, lambda x: np.full(x.shape[1], True))
    zero = fem.dirichletbc(PETSc.ScalarType(0), fem.locate_dofs_topological(V, 1, walls), V)
    old = fem.Function(V)
    old.interpolate(lambda x: np.exp(-200 * ((x[0] - 0.7) ** 2 + (x[1] - 0.5) ** 2)))

    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(square)
    velocity = ufl.as_vector([0.5 - x[1], x[0] - 0.5])  # free of divergence, so convection is skew
    convection = ufl.inner(ufl.dot(velocity, ufl.grad(u + old)) / 2, v)
    form = (ufl.inner(u - old, v) + dt * convection) * ufl.dx
    problem = LinearProblem(ufl.lhs(form), ufl.rhs(form), [zero], petsc_options=petsc_options)
    for _ in range(steps):
        old.x.array[:] = problem.solve().x.array
        if problem.solver.getConvergedReason() < 0:
            raise RuntimeError(f"the solve failed, with the reason {problem.solver.getConvergedReason()}")
    return old.vector.copy(), problem.solver


if __name__ == "__main__":
    V = fem.FunctionSpace(mesh.create_unit_square(MPI.COMM_WORLD, 32, 32), ("Lagrange", 1))
    solution, ksp = transport(V, SKEWKSP)
    ksp.view()
    direct, _ = transport(V, DIRECT)
    PETSc.Sys.Print(f"iterations in the last step: {ksp.getIterationNumber()}")
    difference = (solution - direct).norm() / direct.norm()
    PETSc.Sys.Print(f"relative difference from a direct solve: {difference:.1e}")
