"""A standing wave in Firedrake, stepped by Irksome's Gauss method: Raviart-Thomas velocity, constant
pressure.

    mpirun -n 2 python examples/wave_firedrake.py

The same steps are made with skewksp.Auto and with an LU factorisation that is made once, and only
`solver_parameters` differs. A Gauss method keeps the energy, so its drift shows the error of the solves.

Options: -cells 140 along a side, -courant 4, -steps 50, -stages 1, and -rtol 1e-8 for Auto's solves.
"""

import time
from types import SimpleNamespace

import firedrake as fd
from firedrake.petsc import PETSc
from irksome import Dt, GaussLegendre, TimeStepper
from irksome.tools import IA

# The problem is linear and its matrix constant, so that is assembled only once.
CONSTANT = {"snes_type": "ksponly", "snes_lag_jacobian": -2, "snes_lag_jacobian_persists": True}
# Without a `pc_type`, Firedrake fills in LU, and Auto would use that.
AUTO = {"ksp_type": "python", "ksp_python_type": "skewksp.Auto", "pc_type": "none"}
LU = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


def wave(W, options, name, parameters):
    """Prints the time in the solver and the drift of the energy, and returns the last solution."""
    x, y = fd.SpatialCoordinate(W.mesh())
    state = fd.Function(W)
    state.sub(1).interpolate(fd.sin(fd.pi * x) * fd.sin(fd.pi * y))
    (u, p), (v, q) = fd.split(state), fd.TestFunctions(W)
    form = (fd.inner(Dt(u), v) - fd.inner(p, fd.div(v)) + fd.inner(Dt(p) + fd.div(u), q)) * fd.dx
    energy = fd.inner(state, state) / 2 * fd.dx
    t, dt = fd.Constant(0.0), fd.Constant(options.courant / options.cells)
    stepper = TimeStepper(
        form,
        GaussLegendre(options.stages),
        t,
        dt,
        state,
        solver_parameters={"mat_type": "aij", **CONSTANT, **parameters},
        splitting=IA,  # with several stages, this keeps the matrix's symmetric part definite
        options_prefix=f"{name.lower()}_",
    )

    first, before, start = fd.assemble(energy), solver_seconds(), time.perf_counter()
    for _ in range(options.steps):
        stepper.advance()
        t.assign(float(t) + float(dt))
    whole, solving = time.perf_counter() - start, solver_seconds() - before
    drift = abs(fd.assemble(energy) / first - 1)
    PETSc.Sys.Print(
        f"{name:5}{solving:6.2f} s in the solver, {whole:6.2f} s in all, energy drift {drift:.1e}"
    )
    return state


def solver_seconds():
    """Newton's method less its assembly, which leaves the linear solver with its set-up."""
    events = "SNESSolve", "SNESFunctionEval", "SNESJacobianEval"
    whole, *assembly = (PETSc.Log.Event(name).getPerfInfo()["time"] for name in events)
    return whole - sum(assembly)


if __name__ == "__main__":
    given = PETSc.Options()
    options = SimpleNamespace(
        cells=given.getInt("cells", 140),
        courant=given.getReal("courant", 4),
        steps=given.getInt("steps", 50),
        stages=given.getInt("stages", 1),
        rtol=given.getReal("rtol", 1e-8),
    )

    PETSc.Log.begin()
    mesh = fd.UnitSquareMesh(options.cells, options.cells)
    W = fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0)
    PETSc.Sys.Print(f"{options.stages * W.dim():,} unknowns, {options.steps} steps")
    ours = wave(W, options, "Auto", {**AUTO, "ksp_rtol": options.rtol})
    direct = wave(W, options, "LU", LU)
    PETSc.Sys.Print(f"relative difference: {fd.errornorm(direct, ours) / fd.norm(direct):.1e}")
