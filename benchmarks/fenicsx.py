"""Whole FEniCSx time steppers: `make bench-fenicsx`, or `mpirun -n 2 python benchmarks/fenicsx.py waves`.

Each program takes Crank-Nicolson steps in SI units with `LinearProblem`, which assembles at every step.
Only `petsc_options` differs between the contenders. A contender counts if every step reaches the true
residual, and every final field agrees with MUMPS's. The Courant number is on the distance between nodes.
"""

import argparse
import json
import math
import statistics
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from mpi4py import MPI
from petsc4py import PETSc
from ufl import div, dot, dx, grad, inner

from skewksp._ksp.context import routes_of

WORLD = MPI.COMM_WORLD
BUILD = Path(__file__).parent.parent / "build" / "bench"
ROWS = 100_000
RTOL = 1e-8
#: A peer's recurred residual may fall short of the true one by this factor.
SLACK = 2
#: A field that is further than this from MUMPS's is wrong.
AGREEMENT = 1e-4
#: A peer is stopped once it has taken this many times the best peer's time.
PATIENCE = 2
#: On the right, the residual that is tested is the true one. 500 iterations cost more than a factorisation.
ITERATIVE = {"ksp_rtol": RTOL, "ksp_pc_side": "right", "ksp_max_it": 500}
CONTENDERS = {
    "mumps": {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
    "bcgs": {"ksp_type": "bcgs", **ITERATIVE},
    "gmres": {"ksp_type": "gmres", **ITERATIVE},
    "Auto": {"ksp_type": "python", "ksp_python_type": "skewksp.Auto", "ksp_rtol": RTOL},
}


def square(length, cells):
    return mesh.create_rectangle(WORLD, [[0, 0], [length, length]], [round(cells)] * 2)


def constant(domain, value):
    return fem.Constant(domain, PETSc.ScalarType(value))


def boundary(domain, where=lambda x: np.full(x.shape[1], True)):
    return mesh.locate_entities_boundary(domain, 1, where)


def bump(x, length):
    return np.exp(-100 * ((x[0] / length - 0.3) ** 2 + (x[1] / length - 0.5) ** 2))


def gyre(domain, length, speed):
    x, y = ufl.pi * ufl.SpatialCoordinate(domain) / length
    return speed * ufl.as_vector([ufl.sin(x) * ufl.cos(y), -ufl.cos(x) * ufl.sin(y)])


def transport(rows, courant, stabilised=False):
    """A tracer in a gyre 1 km across, at up to 1 m/s. Linear elements."""
    length, speed, diffusivity, cells = 1e3, 1.0, 1e-3, math.sqrt(rows)
    domain = square(length, cells)
    V = fem.functionspace(domain, ("Lagrange", 1))
    old, u, v = fem.Function(V), ufl.TrialFunction(V), ufl.TestFunction(V)
    old.interpolate(lambda x: bump(x, length))
    w = gyre(domain, length, speed)
    dt, middle = constant(domain, courant * length / cells / speed), (u + old) / 2
    residual = (u - old) / dt + dot(w, grad(middle))
    integrand = inner(residual, v) + diffusivity * inner(grad(middle), grad(v))
    if stabilised:
        tau = 1 / ufl.sqrt(4 / dt**2 + 4 * dot(w, w) / ufl.CellDiameter(domain) ** 2)
        integrand += tau * inner(residual, dot(w, grad(v)))
    walls = fem.locate_dofs_topological(V, 1, boundary(domain))
    return integrand * dx(degree=3), [fem.dirichletbc(constant(domain, 0), walls, V)], old


def supg(rows, courant):
    """The same tracer, with streamline upwinding."""
    return transport(rows, courant, stabilised=True)


def upwind(rows, courant):
    """The same tracer without diffusion, in discontinuous linear elements with the upwind flux."""
    length, speed, cells = 1e3, 1.0, math.sqrt(rows / 6)
    domain = square(length, cells)
    V = fem.functionspace(domain, ("DG", 1))
    old, u, v = fem.Function(V), ufl.TrialFunction(V), ufl.TestFunction(V)
    old.interpolate(lambda x: bump(x, length))
    w = gyre(domain, length, speed)
    dt, middle = constant(domain, courant * length / cells / speed), (u + old) / 2
    normal = dot(w, ufl.FacetNormal(domain))
    outflow = (normal + abs(normal)) / 2 * middle
    form = (inner((u - old) / dt, v) - inner(w * middle, grad(v))) * dx(degree=3)
    return form + inner(ufl.jump(outflow), ufl.jump(v)) * ufl.dS(degree=3), [], old


def waves(rows, courant):
    """A pulse of 1 Pa in a room of air with hard walls. Raviart-Thomas velocity, constant pressure."""
    length, density, speed, cells = 10.0, 1.2, 343.0, math.sqrt(rows / 5)
    domain = square(length, cells)
    W = fem.functionspace(domain, mixed_element([element("RT", "triangle", 1), element("DG", "triangle", 0)]))
    old = fem.Function(W)
    old.sub(1).interpolate(lambda x: bump(x, length))
    (u, p), (v, q), (u0, p0) = ufl.TrialFunctions(W), ufl.TestFunctions(W), ufl.split(old)
    dt = constant(domain, courant * length / cells / speed)
    form = (density * inner((u - u0) / dt, v) - inner((p + p0) / 2, div(v))) * dx
    form += inner((p - p0) / dt + density * speed**2 * div(u + u0) / 2, q) * dx
    velocities = W.sub(0).collapse()[0]
    walls = fem.locate_dofs_topological((W.sub(0), velocities), 1, boundary(domain))
    return form, [fem.dirichletbc(fem.Function(velocities), walls, W.sub(0))], old


def shallow_water(rows, courant):
    """A hump of 1 m in a rotating, sloping basin 1,000 km across. Quadratic velocity, linear height."""
    length, deepest, gravity, coriolis, cells = 1e6, 4e3, 9.81, 1e-4, math.sqrt(rows / 9)
    domain = square(length, cells)
    parts = [element("Lagrange", "triangle", 2, shape=(2,)), element("Lagrange", "triangle", 1)]
    W = fem.functionspace(domain, mixed_element(parts))
    old = fem.Function(W)
    old.sub(1).interpolate(lambda x: bump(x, length))
    (u, eta), (v, q), (u0, eta0) = ufl.TrialFunctions(W), ufl.TestFunctions(W), ufl.split(old)
    depth = deepest * (1 - 0.75 * ufl.SpatialCoordinate(domain)[0] / length)
    dt = constant(domain, courant * length / (2 * cells) / math.sqrt(gravity * deepest))
    form = inner((u - u0) / dt + coriolis * ufl.perp(u + u0) / 2 + gravity * grad(eta + eta0) / 2, v) * dx
    form += (inner((eta - eta0) / dt, q) - inner(depth * (u + u0) / 2, grad(q))) * dx
    return form, [], old


def momentum(rows, courant):
    """An eddy in a stream of water at 1 m/s, convected by the last step's velocity. Quadratic elements."""
    length, speed, density, viscosity, cells = 1.0, 1.0, 1e3, 1e-3, math.sqrt(rows / 8)
    domain = square(length, cells)
    V = fem.functionspace(domain, ("Lagrange", 2, (2,)))
    old, u, v = fem.Function(V), ufl.TrialFunction(V), ufl.TestFunction(V)
    old.interpolate(lambda x: np.array([speed + (0.5 - x[1]) * bump(x, 1), (x[0] - 0.3) * bump(x, 1)]))
    dt, middle = constant(domain, courant * length / (2 * cells) / speed), (u + old) / 2
    form = density * inner((u - old) / dt + dot(grad(middle), old) + div(old) * middle / 2, v) * dx
    form += viscosity * inner(grad(middle), grad(v)) * dx
    inlet_and_sides = boundary(domain, lambda x: np.isclose(x[0] * x[1] * (length - x[1]), 0))
    stream = np.array([speed, 0], PETSc.ScalarType)
    return form, [fem.dirichletbc(stream, fem.locate_dofs_topological(V, 1, inlet_and_sides), V)], old


PROGRAMS = {
    program.__name__: program for program in (transport, supg, upwind, waves, shallow_water, momentum)
}


def timed(call, *arguments):
    """The seconds that the slowest rank takes."""
    WORLD.Barrier()
    start = MPI.Wtime()
    call(*arguments)
    return WORLD.allreduce(MPI.Wtime() - start, MPI.MAX)


class TimedKSP:
    """Stands in for a KSP, and adds up the time of its solves, which include the set-up."""

    def __init__(self, ksp):
        self.ksp, self.seconds = ksp, 0.0

    def __getattr__(self, name):
        return getattr(self.ksp, name)

    def solve(self, b, x):
        self.seconds += timed(self.ksp.solve, b, x)


@dataclass
class Run:
    seconds: float = 0.0
    step_seconds: float = 0.0
    iterations: list = field(default_factory=list)
    fields: list = field(default_factory=list)
    difference: float | None = None
    route: str = ""
    failure: str = ""


def step_through(form, bcs, old, name, steps, limit):
    """Leaves `old` as it was. Options outlive their LinearProblem, so each contender has its own prefix."""
    problem = LinearProblem(
        *ufl.system(form), bcs=bcs, petsc_options_prefix=f"{name}_", petsc_options=CONTENDERS[name]
    )
    ksp = problem._solver = TimedKSP(problem.solver)
    run, start = Run(), old.x.array.copy()
    while len(run.iterations) < steps and not run.failure:
        run.step_seconds += timed(problem.solve)
        old.x.array[:] = problem.u.x.array
        run.iterations.append(ksp.getIterationNumber())
        residual = (problem.b - problem.A * problem.x).norm() / problem.b.norm()
        if not residual <= SLACK * RTOL:
            run.failure = f"residual {residual:.0e} in step {len(run.iterations)}"
        elif ksp.seconds > limit and len(run.iterations) < steps:
            run.failure = f"stopped after {ksp.seconds:.2f} s, in step {len(run.iterations)}"
    run.seconds = ksp.seconds
    run.fields = [part.collapse() for part in old.split()] if old.ufl_shape else [old.copy()]
    if ksp.getType() == "python":
        run.route = routes_of(ksp.getPythonContext()).route.title
    old.x.array[:] = start
    return run


def best_peer(runs):
    counted = [run.seconds for name, run in runs.items() if name != "Auto" and not run.failure]
    return min(counted, default=math.inf)


def race(form, bcs, old, steps):
    runs = {}
    for name in CONTENDERS:
        limit = math.inf if name == "Auto" else PATIENCE * best_peer(runs)
        run = runs[name] = step_through(form, bcs, old, name, steps, limit)
        if runs["mumps"].failure:
            raise RuntimeError(f"there is no reference, since MUMPS failed: {runs['mumps'].failure}")
        if not run.failure:
            pairs = zip(run.fields, runs["mumps"].fields, strict=True)
            vectors = [(ours.x.petsc_vec, theirs.x.petsc_vec) for ours, theirs in pairs]
            run.difference = max((ours - theirs).norm() / theirs.norm() for ours, theirs in vectors)
            if not run.difference <= AGREEMENT:
                run.failure = f"a field is off by {run.difference:.0e}"
    return runs


def summary(rows, runs):
    """Times are null for a contender that does not count. `difference` is that of Auto's worst field."""
    auto = runs["Auto"]
    return {
        "rows": rows,
        "seconds": {name: None if run.failure else run.seconds for name, run in runs.items()},
        "step_seconds": {name: None if run.failure else run.step_seconds for name, run in runs.items()},
        "iterations": {name: run.iterations for name, run in runs.items()},
        "differences": {name: run.difference for name, run in runs.items()},
        "failures": {name: run.failure for name, run in runs.items() if run.failure},
        "route": auto.route,
        "difference": auto.difference,
        "ratio": None if auto.failure else best_peer(runs) / auto.seconds,
    }


def show(title, result, runs):
    lines = [f"{title}: {result['rows']:,} unknowns"]
    for name, run in runs.items():
        outcome = run.failure or (
            f"{run.seconds:7.3f} s in the KSP, {run.step_seconds:7.3f} s in all, off by {run.difference:.0e}"
        )
        lines.append(f"  {name:6}{statistics.mean(run.iterations):6.0f} iterations a step, {outcome}")
    ratio = f"{result['ratio']:.2f}" if result["ratio"] else "none"
    PETSc.Sys.Print(*lines, f"  best peer / Auto: {ratio}, by {result['route']}", sep="\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("programs", nargs="*", metavar="PROGRAM", help=f"some of {', '.join(PROGRAMS)}")
    parser.add_argument("--courant", type=float, nargs="+", default=[1, 10])
    parser.add_argument("--size", type=float, default=1.0, help=f"a factor for the {ROWS:,} unknowns")
    parser.add_argument("--steps", type=int, default=10)
    parser.add_argument("--json", action="store_true", help="print the results as JSON on the last line")
    options = parser.parse_args()
    if unknown := set(options.programs) - set(PROGRAMS):
        parser.error(f"no program is named {', '.join(sorted(unknown))}")

    race(*transport(ROWS / 10, 10), steps=1)  # loads what the solvers need, outside the clock
    results = {}
    for name in options.programs or PROGRAMS:
        for courant in options.courant:
            form, bcs, old = PROGRAMS[name](options.size * ROWS, courant)
            runs, title = race(form, bcs, old, options.steps), f"{name}, Courant {courant:g}"
            results[title] = summary(old.x.petsc_vec.getSize(), runs)
            show(title, results[title], runs)
    ratios = [result["ratio"] for result in results.values()]
    if all(ratios):
        PETSc.Sys.Print(f"geometric mean: {statistics.geometric_mean(ratios):.2f}, least: {min(ratios):.2f}")
    else:
        PETSc.Sys.Print(f"no mean: Auto failed on {ratios.count(None)} of {len(ratios)}")
    if options.json:
        PETSc.Sys.Print(json.dumps(results))
    if WORLD.rank == 0 and not options.programs:  # run.py adds them to its tables and its plot
        BUILD.mkdir(parents=True, exist_ok=True)
        (BUILD / f"fenicsx-ranks-{WORLD.size}-size-{options.size:g}.json").write_text(json.dumps(results))


if __name__ == "__main__":
    main()
