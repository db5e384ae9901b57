"""D + S and H + S: skewksp against PETSc's solvers. Prints a Markdown table.

    python benchmarks/symmetric_part.py [-m 400] [-cap 3] [-only TEXT]
    mpirun -n 2 python benchmarks/symmetric_part.py

Every solver gets the same matrix and right-hand side, and has to reach a true relative residual of 1e-8.
A time includes the set-up; a short one is the best of three runs. A PETSc solver is stopped after `cap`
seconds, or after the time of the fastest solver so far if that is longer.
`-only` picks the problems whose name contains that text.
"""

import sys
import time
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import petsc4py
import scipy.sparse as sparse

petsc4py.init(sys.argv)
from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402

TOLERANCE = 1e-8
COMM = MPI.COMM_WORLD
say = PETSc.Sys.Print


def tridiagonal(lower, middle, upper):
    return sparse.diags([lower, middle, upper], [-1, 0, 1], format="csr")


def difference(m):
    """The integrals of phi_i phi_j' for hat functions, on any grid."""
    return tridiagonal(np.full(m - 1, -0.5), np.zeros(m), np.full(m - 1, 0.5))


def rotation(m, weighted):
    """The flow (-y, x) on [-1, 1]², given the one-dimensional mass matrix weighted by the coordinate."""
    return sparse.kron(difference(m), weighted) - sparse.kron(weighted, difference(m))


def lumped_mass(m, courant):
    """A Crank-Nicolson step of the rotating flow, on a grid whose cells differ tenfold in width."""
    edges = np.sinh(3 * np.linspace(-1, 1, m + 1)) / np.sinh(3)
    width, x = np.diff(edges), (edges[1:] + edges[:-1]) / 2
    step = courant * width.min()
    return sparse.diags(np.kron(width, width)) + step / 2 * rotation(m, sparse.diags(width * x))


def consistent_mass(m, courant):
    """The same step with bilinear finite elements on a uniform grid."""
    h = 2 / (m + 1)
    x = -1 + h * np.arange(1, m + 1)
    between = (x[1:] + x[:-1]) / 2
    mass = h / 6 * tridiagonal(np.ones(m - 1), np.full(m, 4.0), np.ones(m - 1))
    return sparse.kron(mass, mass) + courant * h / 2 * rotation(
        m, h / 6 * tridiagonal(between, 4 * x, between)
    )


def convection_diffusion(m, peclet):
    """The steady rotating flow with diffusion 1 / peclet, by central differences."""
    h = 2 / (m + 1)
    x = -1 + h * np.arange(1, m + 1)
    second = tridiagonal(-np.ones(m - 1), np.full(m, 2.0), -np.ones(m - 1))
    return sparse.kronsum(second, second) / peclet + rotation(m, sparse.diags(h * x))


def distribute(matrix):
    """The Mat, and the right-hand side of a random solution."""
    n = matrix.shape[0]
    first, end = n * COMM.rank // COMM.size, n * (COMM.rank + 1) // COMM.size
    rows = matrix.tocsr()[first:end].sorted_indices()
    rows.eliminate_zeros()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    A = PETSc.Mat().createAIJ(((end - first, n),) * 2, csr=csr)
    b = A.createVecLeft()
    b.array[:] = rows @ np.random.default_rng(0).uniform(-1, 1, n)
    return A, b


@contextmanager
def options(text):
    database = PETSc.Options()
    database.insertString(text)
    yield
    for word in text.split():
        if word[0] == "-" and word[1].isalpha():
            database.delValue(word)


class Run(NamedTuple):
    seconds: float
    iterations: int
    residual: float
    stopped: bool

    @property
    def solved(self):
        return self.residual <= TOLERANCE

    def __str__(self):
        if self.solved:
            return f"{self.seconds:.3f} ({self.iterations})"
        return f"> {self.seconds:.1f}" if self.stopped else "failed"


def run(A, b, text, limit, rtol=TOLERANCE):
    x, residual = A.createVecs()
    ksp = PETSc.KSP().create()
    stopped = False

    def watch(ksp, iteration, _):
        nonlocal stopped
        if iteration % 4 == 0 and COMM.allreduce(time.perf_counter() - started > limit, MPI.LOR):
            stopped = True
            ksp.setTolerances(max_it=iteration + 1)

    with options(text):
        ksp.setOperators(A)
        ksp.setTolerances(rtol=rtol, atol=0.0, max_it=100_000)
        ksp.setFromOptions()
        if limit < np.inf:
            ksp.setMonitor(watch)
        COMM.barrier()
        started = time.perf_counter()
        ksp.solve(b, x)
        seconds = COMM.allreduce(time.perf_counter() - started, MPI.MAX)
    A.mult(x, residual)
    residual.axpy(-1.0, b)
    result = Run(seconds, ksp.getIterationNumber(), residual.norm() / b.norm(), stopped)
    converged = ksp.getConvergedReason() > 0
    for item in ksp, x, residual:
        item.destroy()
    return result, converged


def measure(A, b, text, limit=np.inf):
    """A solver that stops on another norm and misses gets a tighter tolerance, free of charge."""
    rtol = TOLERANCE
    best, converged = run(A, b, text, limit)
    for _ in range(3):
        if converged and TOLERANCE < best.residual < 1e4 * TOLERANCE:
            rtol *= 0.7 * TOLERANCE / best.residual
            best, converged = run(A, b, text, limit, rtol)
    for _ in range(2):
        if best.solved and best.seconds < 0.5:
            best = min(best, run(A, b, text, np.inf, rtol)[0])
    return best


OURS = "-ksp_type python -ksp_python_type skewksp.S3MR"


def solvers():
    ilu = "ilu" if COMM.size == 1 else "bjacobi"
    preconditioners = {"Jacobi": "jacobi", "ILU": ilu, "GAMG": "gamg"}
    if PETSc.Sys.hasExternalPackage("hypre"):
        preconditioners["hypre"] = "hypre"
    table = {"S3MR": OURS, "cgne, Jacobi": "-ksp_type cgne -pc_type jacobi -ksp_norm_type unpreconditioned"}
    for method in "gmres", "bcgs":
        for name, pc in preconditioners.items():
            # On the right, the preconditioner leaves the monitored residual the true one.
            table[f"{method}, {name}"] = f"-ksp_type {method} -pc_type {pc} -ksp_pc_side right"
    return table


def problems(m):
    for courant in 2, 20:
        yield f"lumped mass, Courant {courant}", lumped_mass, m, courant
    for courant in 2, 20:
        yield f"consistent mass, Courant {courant}", consistent_mass, m, courant
    for peclet, sizes in (10, (m // 4, m // 2, m)), (100, (m // 4, m // 2)):
        for size in sizes:
            yield f"convection-diffusion, Péclet {peclet}", convection_diffusion, size, peclet


def main():
    database = PETSc.Options()
    m, cap, only = database.getInt("m", 400), database.getReal("cap", 3.0), database.getString("only", "")
    table = solvers()
    measure(*distribute(lumped_mass(8, 1)), OURS)  # imports the package
    version = ".".join(map(str, PETSc.Sys.getVersion()))
    say(f"PETSc {version}, {COMM.size} rank(s). Seconds (iterations) to a true residual of {TOLERANCE:g}.\n")
    say("| Problem | Unknowns | " + " | ".join(table) + " |")
    say("|---|" + "---:|" * (len(table) + 1))
    for name, build, size, parameter in problems(m):
        if only not in name:
            continue
        A, b = distribute(build(size, parameter))
        runs, fastest = [], None
        for text in table.values():
            runs.append(measure(A, b, text, max(cap, fastest.seconds) if fastest else 10 * cap))
            fastest = min((each for each in runs if each.solved), default=None)
        cells = [f"**{each}**" if each is fastest else str(each) for each in runs]
        say(f"| {name} | {size * size:,} | " + " | ".join(cells) + " |")
        A.destroy()
        b.destroy()


if __name__ == "__main__":
    main()
