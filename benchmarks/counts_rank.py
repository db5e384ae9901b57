"""What each rank runs for counts.py. Rank 0 prints the figures as JSON."""

import ctypes
import json
import re
import sys
import time
from contextlib import contextmanager
from pathlib import Path

# Its functions take the place of MPI's only in libraries that are loaded later.
COUNTERS = ctypes.CDLL(sys.argv[1], ctypes.RTLD_GLOBAL)

import numpy as np  # noqa: E402
from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402

WORLD = MPI.COMM_WORLD
#: The fields of `counts` in counts.c.
FIELDS = "messages", "bytes", "partners", "reductions", "gathers", "all_to_alls", "collective_bytes"
_MOST_RANKS = 2**16
#: The diagonal, and the entries west, east, south and north. The first is the paper's with alpha = 0.2.
SHIFTED_SKEW = 0.2, -0.4, 0.4, -0.6, 0.6
CONVECTION_DIFFUSION = 5.0, -11.0, 9.0, -11.0, 9.0
BCGS = "-ksp_type bcgs -ksp_pc_side right"
CGNE = "-ksp_type cgne -ksp_norm_type unpreconditioned -pc_type none"
AUTO = "-ksp_type python -ksp_python_type skewksp.Auto"
#: The stencil, whether each row has a factor of its own, and the options. PETSc's solvers are for comparison.
CASES = {
    "S3LQ": (SHIFTED_SKEW, False, "-ksp_type python -ksp_python_type skewksp.S3LQ"),
    "Auto, skew": (SHIFTED_SKEW, False, AUTO),
    "Auto, weighted": (SHIFTED_SKEW, True, AUTO),
    "Auto, general": (CONVECTION_DIFFUSION, False, AUTO),
    "Splitting": (CONVECTION_DIFFUSION, False, f"{BCGS} -pc_type python -pc_python_type skewksp.Splitting"),
    "lsqr": (SHIFTED_SKEW, False, "-ksp_type lsqr -pc_type none"),
    "cgne": (SHIFTED_SKEW, False, CGNE),
    # On this matrix ILU is unstable, bcgs breaks down, and Jacobi changes nothing.
    "cgne, general": (CONVECTION_DIFFUSION, False, CGNE),
    "gmres, general": (CONVECTION_DIFFUSION, False, "-ksp_type gmres -pc_type none"),
    "lsqr, general": (CONVECTION_DIFFUSION, False, "-ksp_type lsqr -pc_type none"),
}


def five_point(stencil, weighted, side, strips):
    """Each rank has a square of the grid, and its rows come together as in a DMDA."""
    high, wide = (WORLD.size, 1) if strips else MPI.Compute_dims(WORLD.size, 2)
    y, x = np.divmod(np.arange(side * side), side)
    x = x[:, None] + WORLD.rank % wide * side + [0, -1, 1, 0, 0]
    y = y[:, None] + WORLD.rank // wide * side + [0, 0, 0, -1, 1]
    inside = (x >= 0) & (x < wide * side) & (y >= 0) & (y < high * side)
    columns = (y // side * wide + x // side) * side * side + y % side * side + x % side
    factors = 2 + np.sin(0.3 * x[:, :1] + 0.2 * y[:, :1]) if weighted else np.ones((side * side, 1))
    starts = np.append(0, np.cumsum(inside.sum(axis=1)))
    csr = starts.astype(PETSc.IntType), columns[inside].astype(PETSc.IntType), (factors * stencil)[inside]
    mat = PETSc.Mat().createAIJ([(side * side, None)] * 2, nnz=(5, 4))
    mat.setValuesCSR(*csr)
    mat.assemble()
    return mat


def megabytes(field):
    """Without shared pages: the libraries' code, and the buffers through which MPI sends within a node."""
    kilobytes = dict(re.findall(r"(\w+):\s+(\d+) kB", Path("/proc/self/status").read_text()))
    return (int(kilobytes[field]) - int(kilobytes["RssShmem"]) - int(kilobytes["RssFile"])) / 1000


@contextmanager
def solver(stencil, weighted, options, side, strips, rtol=1e-8):
    """Yields a function that solves, and returns the iterations."""
    mat = five_point(stencil, weighted, side, strips)
    x, b = mat.createVecs()
    x.array[:] = np.random.default_rng(WORLD.rank).uniform(-1, 1, side * side)
    mat.mult(x, b)
    PETSc.Options().insertString(options)
    ksp = PETSc.KSP().create()
    ksp.setOperators(mat)
    ksp.setTolerances(rtol=rtol)
    ksp.setFromOptions()

    def solve():
        ksp.solve(b, x)
        if ksp.getConvergedReason() <= 0:
            raise RuntimeError(f"{options} has ended with reason {ksp.getConvergedReason()}")
        return ksp.getIterationNumber()

    yield solve
    for item in ksp, x, b, mat:
        item.destroy()
    for name in options.split()[::2]:
        PETSc.Options().delValue(name)


def counted(solve):
    counts = (ctypes.c_int64 * len(FIELDS)).in_dll(COUNTERS, "counts")
    ctypes.memset(counts, 0, ctypes.sizeof(counts) + _MOST_RANKS)
    iterations = solve()
    return dict(zip(FIELDS, counts, strict=True), iterations=iterations)


def count(*problem):
    """The set-up is what a first solve takes beyond a second. The peak is what the two add to the memory."""
    with solver(*problem) as solve:
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
        before = megabytes("VmRSS")
        first = counted(solve)
        second = counted(solve)
        peak = megabytes("VmHWM") - before
    set_up = {name: first[name] - second[name] for name in FIELDS}
    record = {
        "solve": {"iterations": second["iterations"], "partners": first["partners"], "peak MB": peak},
        "iteration": {name: second[name] / second["iterations"] for name in FIELDS},
        "set-up": set_up | {"kB": set_up["bytes"] / 1000, "collective kB": set_up["collective_bytes"] / 1000},
    }
    records = WORLD.allgather(record)
    return {part: {name: max(r[part][name] for r in records) for name in record[part]} for part in record}


def timed(solve):
    WORLD.Barrier()
    start = time.perf_counter()
    iterations = solve()
    return time.perf_counter() - start, iterations


def seconds(*problem):
    """Those of the set-up and of an iteration, from the quickest of several first and second solves."""
    rounds = []
    for _ in range(9):
        with solver(*problem) as solve:
            rounds.append([timed(solve), timed(solve)])
    (first, _), (second, iterations) = np.min(rounds, axis=0)
    return {"set-up": first - second, "iteration": second / iterations}


def main():
    _, _, measurement, side, strips, *names = sys.argv
    records = {}
    for name in names or CASES:
        # So that imports and MPI's connections do not count.
        with solver(*CASES[name], 8, int(strips), rtol=0.1) as solve:
            solve()
        records[name] = {"count": count, "seconds": seconds}[measurement](
            *CASES[name], int(side), int(strips)
        )
    if WORLD.rank == 0:
        print(json.dumps(records))


main()
