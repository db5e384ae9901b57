"""Constant convection on the unit square: (alpha I + S) x = b, from section 5.2 of Du et al.

    mpirun -n 2 python examples/convection2d.py -m 1000 -alpha 0.05 -ksp_rtol 1e-8

  -m 15            grid points along a side
  -alpha 0.8       the shift
  -sigma1 0.4      the convection along x
  -sigma2 0.6      the convection along y
  -plot FILE.png   draws the residual and the error
  --help           prints this text, and -help puts PETSc's options before it

Any of PETSc's options may be added. The solver is skewksp.S3LQ unless -ksp_python_type or -ksp_type names
another. A flag that nothing reads is an error. examples/scaling/study.py times this problem on many ranks.
"""

import ctypes
import importlib.util
import sys
import time
from itertools import pairwise

import numpy as np
import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

import skewksp  # noqa: E402

say = PETSc.Sys.Print
#: PETSc looks for these only as the program ends.
READ_AT_EXIT = "-options_left", "-options_view", "-citations", "-get_total_flops", "-mpidump", "-nox"


def convection(m, alpha, sigma1, sigma2):
    """alpha I + I ⊗ S_m(sigma1) + S_m(sigma2) ⊗ I. Each rank builds its own rows."""
    n, comm = m * m, PETSc.COMM_WORLD
    first, end = n * comm.rank // comm.size, n * (comm.rank + 1) // comm.size
    row = np.arange(first, end, dtype=PETSc.IntType)
    present = np.column_stack([row >= m, row % m > 0, row >= 0, row % m < m - 1, row < n - m])
    columns = (row[:, None] + np.array([-m, -1, 0, 1, m], PETSc.IntType))[present]
    values = np.broadcast_to([-sigma2, -sigma1, alpha, sigma1, sigma2], present.shape)[present]
    starts = np.append(0, np.cumsum(present.sum(axis=1))).astype(PETSc.IntType)
    return PETSc.Mat().createAIJ(((end - first, n),) * 2, csr=(starts, columns, values))


def pseudo_random(vec):
    """Values in [-1, 1) that depend on the global index alone, not on the number of ranks."""
    first, end = vec.getOwnershipRange()
    vec.array[:] = np.random.Generator(np.random.PCG64(0).advance(first)).uniform(-1, 1, end - first)
    return vec


def progress():
    """A monitor that prints a line every five seconds."""
    last = time.perf_counter()

    def monitor(ksp, iteration, residual):
        nonlocal last
        if ksp.comm.rank == 0 and time.perf_counter() - last > 5:
            print(f"  iteration {iteration}, residual {residual:.3e}", flush=True)
            last = time.perf_counter()

    return monitor


def plot(history, title, path):
    from matplotlib.figure import Figure

    axes = Figure(layout="constrained").subplots()
    axes.semilogy(history.iterations, history.residuals, label="residual")
    axes.semilogy(history.iterations, history.errors, label="error")
    if np.isfinite(history.bounds).any():
        axes.semilogy(history.iterations, history.bounds, "k--", linewidth=1, label="error bound")
    axes.set(xlabel="iteration", ylabel="2-norm", title=title)
    axes.legend()
    axes.figure.savefig(path, dpi=120)


def unread_flags():
    """Those on the command line that no rank has read so far. petsc4py has no call that lists them."""
    petsc = ctypes.CDLL(PETSc.__file__)
    count = np.ctypeslib.as_ctypes_type(PETSc.IntType)()
    names = ctypes.POINTER(ctypes.c_char_p)()
    petsc.PetscOptionsLeftGet(None, ctypes.byref(count), ctypes.byref(names), None)
    unread = {"-" + name.decode() for name in names[: count.value]}
    petsc.PetscOptionsLeftRestore(None, ctypes.byref(count), ctypes.byref(names), None)
    unread = set.intersection(*PETSc.COMM_WORLD.tompi4py().allgather(unread))
    return [word for word in sys.argv[1:] if word in unread and word not in READ_AT_EXIT]


def fail(message):
    sys.exit(message if PETSc.COMM_WORLD.rank == 0 else 1)


def refuse(flags):
    if flags:
        fail(f"unknown option, or one that this solver does not read: {' '.join(flags)} (see -help)")


def main():
    if {"--help", "-h"} & set(sys.argv):
        say(__doc__)
        return 0
    options = PETSc.Options()
    m = options.getInt("m", 15)
    alpha = options.getReal("alpha", 0.8)
    sigmas = options.getReal("sigma1", 0.4), options.getReal("sigma2", 0.6)
    path = options.getString("plot", "")
    for before, word in pairwise(sys.argv):
        if not before.startswith("-") and not word.startswith("-"):
            fail(f"{word} is neither a flag nor the value of one (see -help)")
    # PETSc's objects read their options, which all have an underscore, up to the end of the solve.
    refuse([flag for flag in unread_flags() if "_" not in flag or flag.startswith("--")])
    if m < 1:
        fail(f"-m takes a positive number of grid points a side, not {m}")
    if path and not importlib.util.find_spec("matplotlib"):
        fail("-plot needs matplotlib: pip install matplotlib")

    started = time.perf_counter()
    A = convection(m, alpha, *sigmas)
    x, b = A.createVecs()
    exact = pseudo_random(x.duplicate())
    A.mult(exact, b)
    assembled = time.perf_counter()

    ksp = PETSc.KSP().create()
    ksp.setOperators(A)
    ksp.setType("python")
    ksp.setPythonType("skewksp.S3LQ")
    ksp.setFromOptions()
    if "-help" in sys.argv:
        say(__doc__)
        return 0
    name = ksp.getPythonType() if ksp.getType() == "python" else ksp.getType()
    if name.startswith("skewksp.") and ksp.getPythonContext().exact_solution is None:
        ksp.getPythonContext().exact_solution = exact  # for -ksp_skew_monitor_error
    history = skewksp.ErrorMonitor(exact)
    ksp.setMonitor(progress())
    if path:
        ksp.setMonitor(history)

    say(f"size           {m} x {m} grid, {m * m} unknowns, alpha = {alpha:g}")
    say(f"ranks          {A.comm.size}")
    say(f"solver         {name}")
    ksp.setUp()
    ready = time.perf_counter()
    ksp.solve(b, x)
    solved = time.perf_counter()

    residual = b.duplicate()
    A.mult(x, residual)
    residual.aypx(-1, b)
    reason = ksp.getConvergedReason()
    names = {value: key for key, value in vars(PETSc.KSP.ConvergedReason).items() if isinstance(value, int)}
    say(f"reason         {names[reason]}")
    say(f"iterations     {ksp.getIterationNumber()}")
    say(f"true residual  {residual.norm() / (b.norm() or 1):.3e} (relative)")
    x.axpy(-1, exact)
    say(f"error          {x.norm() / exact.norm():.3e} (relative)")
    times = assembled - started, ready - assembled, solved - ready
    say("times          assembly {:.3f} s, set-up {:.3f} s, solve {:.3f} s".format(*times))
    if path and A.comm.rank == 0:
        plot(history, f"{name}, m = {m}, α = {alpha:g}", path)
    refuse(unread_flags())
    return 0 if reason > 0 else 1


if __name__ == "__main__":
    sys.exit(main())
