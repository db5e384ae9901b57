"""A wave packet in a laser pulse: Crank-Nicolson steps for Schrödinger's equation. Needs a complex PETSc.

    mpirun -n 2 python examples/schroedinger.py -absorber 0          # the norm stays 1
    mpirun -n 2 python examples/schroedinger.py -plot density.png
    mpirun -n 2 python examples/schroedinger.py -ksp_type bcgs -ksp_reuse_preconditioner

Options: -m 200 points a side, -dim 2, -dx 0.2, -dt 0.2, -steps 100, -field 0.1, -absorber 25, and any of
PETSc's. The solver is skewksp.S3MR unless they name another.
"""

import sys
import time

import numpy as np
import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

say = PETSc.Sys.Print


def atom(m, dim, dx, dt, absorber):
    """I + i dt/2 H for a soft-core atom with an absorbing rim, by differences of order 4. Returns it with
    the coordinates of this rank's points."""
    n, comm = m**dim, PETSc.COMM_WORLD
    rows = np.arange(n * comm.rank // comm.size, n * (comm.rank + 1) // comm.size)
    strides = m ** np.arange(dim)[::-1, None]
    index = rows // strides % m
    x = dx * (index - (m - 1) / 2)
    potential = -1 / np.sqrt((x**2).sum(0) + 0.5)
    potential = potential - 1j * absorber * (np.maximum(abs(x) / (dx * (m - 1) / 2) - 0.8, 0) ** 2).sum(0)
    columns, values = [rows], [1 + 0.5j * dt * (1.25 * dim / dx**2 + potential)]
    for axis in range(dim):
        for step, weight in (-2, 1 / 24), (-1, -2 / 3), (1, -2 / 3), (2, 1 / 24):
            inside = (index[axis] + step >= 0) & (index[axis] + step < m)
            columns.append(np.where(inside, rows + step * strides[axis], -1))  # PETSc skips a negative column
            values.append(np.full(len(rows), 0.5j * dt * weight / dx**2))
    A = PETSc.Mat().createAIJ(((len(rows), n),) * 2, nnz=(len(columns),) * 2)
    indices = (np.column_stack(some).astype(PETSc.IntType) for some in ([rows], columns))
    A.setValuesRCV(*indices, np.column_stack(values))
    A.assemble()
    return A, x


def plot(psi, x, m, dx, path):
    """The density, summed over all but the first two axes."""
    from matplotlib.figure import Figure

    edges, planar = dx * (np.arange(m + 1) - m / 2), x[[0, min(1, len(x) - 1)]]
    density = np.histogram2d(*planar, [edges, edges], weights=abs(psi.array_r) ** 2)[0]
    density = psi.comm.tompi4py().reduce(density)
    if psi.comm.rank == 0:
        axes = Figure(layout="constrained").subplots()
        image = axes.pcolormesh(edges, edges, np.log10(np.maximum(density.T, 1e-12)))
        axes.set(xlabel="x, along the field", ylabel="y", aspect=1)
        axes.figure.colorbar(image, label="log10 of the density")
        axes.figure.savefig(path, dpi=120)


def main():
    if not np.iscomplexobj(PETSc.ScalarType(0)):
        sys.exit("this needs a complex PETSc: set PETSC_DIR, or run `make example-schroedinger`")
    options = PETSc.Options()
    m, dim, steps = options.getInt("m", 200), options.getInt("dim", 2), options.getInt("steps", 100)
    dx, dt, field = options.getReal("dx", 0.2), options.getReal("dt", 0.2), options.getReal("field", 0.1)
    A, x = atom(m, dim, dx, dt, options.getReal("absorber", 25))
    (psi, b), resting, diagonal = A.createVecs(), A.getDiagonal(), A.createVecLeft()
    psi.array[:] = np.exp(-(x**2).sum(0) / 4)
    psi.normalize()

    ksp = PETSc.KSP().create()
    ksp.setOperators(A)
    ksp.setTolerances(rtol=1e-10)
    if options.getString("ksp_type", "python") == "python":
        ksp.setType("python")
        ksp.setPythonType("skewksp.S3MR")
    ksp.setFromOptions()

    seconds = iterations = 0
    for step in range(steps):
        phase = np.pi * (step + 0.5) / steps
        diagonal.array[:] = (
            resting.array_r + 0.5j * dt * field * np.sin(phase) ** 2 * np.sin(4 * phase) * x[0]
        )
        A.setDiagonal(diagonal)
        ksp.setOperators(A)
        A.mult(psi, b)
        b.axpby(2, -1, psi)  # (I − i dt/2 H) psi
        started = time.perf_counter()
        ksp.solve(b, psi)
        seconds, iterations = seconds + time.perf_counter() - started, iterations + ksp.getIterationNumber()
        if ksp.getConvergedReason() < 0:
            sys.exit(f"step {step} failed with the reason {ksp.getConvergedReason()}")

    say(f"solver      {ksp.getPythonType() if ksp.getType() == 'python' else ksp.getType()}")
    say(f"unknowns    {m**dim}\niterations  {iterations} in {steps} steps\nsolves      {seconds:.3f} s")
    say(f"norm        {psi.norm():.12f}")
    if path := options.getString("plot", ""):
        plot(psi, x, m, dx, path)


if __name__ == "__main__":
    main()
