"""A bump carried round by a rotating flow, in FEniCSx 0.10 or later: linear elements, Crank-Nicolson steps.

    mpirun -n 2 python examples/transport_fenicsx.py

The matrix is the mass matrix plus a skew-symmetric one, with Dirichlet rows. The same steps are made with
skewksp.Auto and with PETSc's direct solver, and only `petsc_options` differs. At steps this long, PETSc's
default of GMRES with ILU does not converge.
"""

import argparse

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI
from petsc4py import PETSc

AUTO = {"ksp_type": "python", "ksp_python_type": "skewksp.Auto", "ksp_rtol": 1e-8}
MUMPS = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def transport(V, dt, steps, name, petsc_options):
    """Prints the time of the steps, with their assembly, and returns the last solution."""
    square = V.mesh
    walls = mesh.locate_entities_boundary(square, 1, lambda x: np.full(x.shape[1], True))
    zero = fem.dirichletbc(PETSc.ScalarType(0), fem.locate_dofs_topological(V, 1, walls), V)
    old = fem.Function(V)
    old.interpolate(lambda x: np.exp(-200 * ((x[0] - 0.7) ** 2 + (x[1] - 0.5) ** 2)))

    u, v, x = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.SpatialCoordinate(square)
    velocity = ufl.as_vector([0.5 - x[1], x[0] - 0.5])  # free of divergence, so convection is skew
    convection = ufl.inner(ufl.dot(velocity, ufl.grad(u + old)) / 2, v)
    form = (ufl.inner(u - old, v) + fem.Constant(square, PETSc.ScalarType(dt)) * convection) * ufl.dx
    problem = LinearProblem(
        ufl.lhs(form),
        ufl.rhs(form),
        bcs=[zero],
        petsc_options_prefix=f"{name}_",  # problems that share a prefix share their options
        petsc_options={**petsc_options, "ksp_error_if_not_converged": True},
    )

    start = MPI.Wtime()
    for _ in range(steps):
        old.x.array[:] = problem.solve().x.array
    seconds, iterations = MPI.Wtime() - start, problem.solver.getIterationNumber()
    PETSc.Sys.Print(f"{name:6}{seconds:6.2f} s for {steps} steps, {iterations} iteration(s) in the last")
    return old.x.petsc_vec.copy()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=300, help="along a side")
    parser.add_argument("--courant", type=float, default=10, help="at the middle of a side")
    parser.add_argument("--steps", type=int, default=10)
    options, _ = parser.parse_known_args()

    square = mesh.create_unit_square(MPI.COMM_WORLD, options.cells, options.cells)
    V = fem.functionspace(square, ("Lagrange", 1))
    dt = 2 * options.courant / options.cells
    ours = transport(V, dt, options.steps, "auto", AUTO)
    direct = transport(V, dt, options.steps, "mumps", MUMPS)
    PETSc.Sys.Print(f"relative difference: {(ours - direct).norm() / direct.norm():.1e}")
