"""Redraws Figures 1-3 and prints Table 1 of Du, Fan, Sun, Wang and Zhang, from runs of the solvers.

    mpirun -n 2 python examples/paper_figures.py -output FOLDER

It writes figure1.png, figure2.png and figure3.png, by default to the current folder. The Golub-Kahan
methods run on their own process (check=False), so curves that coincide come from separate recurrences.
"""

import importlib.util
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import petsc4py

petsc4py.init(sys.argv)
from convection2d import convection, pseudo_random  # noqa: E402
from petsc4py import PETSc  # noqa: E402

import skewksp  # noqa: E402

say = PETSc.Sys.Print

GOLUB_KAHAN = "CRAIG", "LSQR", "LSMR", "LSLQ", "LNLQ"
# A ring around a dot or a cross: where curves coincide, all of them show.
RINGS = {"marker": "o", "markersize": 9, "markerfacecolor": "none", "linestyle": "", "color": "#d55e00"}
DOTS = {"marker": "o", "markersize": 3, "linewidth": 1, "color": "#0072b2", "zorder": 3}
CROSSES = {"marker": "x", "markersize": 6, "linewidth": 0.7, "linestyle": ":", "color": "black"}
STYLES = {"CRAIG": RINGS, "LSQR": RINGS, "S3CG": CROSSES}


class System(NamedTuple):
    A: PETSc.Mat
    b: PETSc.Vec
    #: The pseudoinverse solution.
    exact: PETSc.Vec


def tridiagonal(n, sign):
    """Section 5.1: 1 above the diagonal, −1 below it, and b = (e_1 + sign e_n) / √2."""
    comm = PETSc.COMM_WORLD
    first, end = n * comm.rank // comm.size, n * (comm.rank + 1) // comm.size
    row = np.arange(first, end, dtype=PETSc.IntType)
    present = np.column_stack([row > 0, row < n - 1])
    columns = np.column_stack([row - 1, row + 1])[present]
    values = np.broadcast_to([-1.0, 1.0], present.shape)[present]
    starts = np.append(0, np.cumsum(present.sum(axis=1))).astype(PETSc.IntType)
    A = PETSc.Mat().createAIJ(((end - first, n),) * 2, csr=(starts, columns, values))
    exact, b = A.createVecs()
    b.array[:] = ((row == 0) + sign * (row == n - 1)) / np.sqrt(2)
    # Row i reads x_{i+1} − x_{i-1} = b_i, so the solution has a closed form. For odd n the null space is
    # spanned by (1, 0, 1, ..., 1), and b loses its part along that.
    odd = row % 2
    if n % 2:
        exact.array[:] = odd * (1 - (1 + sign) * (row + 1) / (n + 1)) / np.sqrt(2)
    else:
        exact.array[:] = np.where(odd, 1, -sign) / np.sqrt(2)
    return System(A, b, exact)


def shifted():
    """Section 5.2, with a random solution, and so a random right-hand side."""
    A = convection(15, 0.8, 0.4, 0.6)
    exact, b = A.createVecs()
    A.mult(pseudo_random(exact), b)
    return System(A, b, exact)


def run(method, system, rtol=1e-12):
    """Returns the history and the reason."""
    ksp = PETSc.KSP().create()
    ksp.setOperators(system.A)
    ksp.setType("python")
    ksp.setPythonContext(getattr(skewksp, method)(check=method not in GOLUB_KAHAN))
    ksp.setTolerances(rtol=rtol, max_it=500)
    history = skewksp.ErrorMonitor(system.exact)
    ksp.setMonitor(history)
    x = system.exact.duplicate()
    ksp.solve(system.b, x)
    reason = ksp.getConvergedReason()
    ksp.destroy()
    x.destroy()
    return history, reason


def figure(path, title, system, panels, rtol=1e-12):
    """A panel is what to plot, "errors" or "residuals", and the methods. All ranks solve, and one draws."""
    histories = {method: run(method, system, rtol)[0] for _, methods in panels for method in methods}
    say(
        f"{path}: " + ", ".join(f"{name} {h.iterations[-1]}" for name, h in histories.items()) + " iterations"
    )
    if system.A.comm.rank:
        return
    from matplotlib.figure import Figure

    canvas = Figure(figsize=(5.4 * len(panels), 3.9), layout="constrained")
    canvas.suptitle(title)
    for axes, (quantity, methods) in zip(
        canvas.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
    ):
        for method in methods:
            history, products = histories[method], 2 if method in GOLUB_KAHAN else 1
            axes.semilogy(
                products * np.array(history.iterations),
                np.maximum(getattr(history, quantity), 1e-17),  # keeps an exact zero on the axis
                label=f"{method}, iterate {'k/2' if products == 2 else 'k'}",
                **STYLES.get(method, DOTS),
            )
        axes.set(xlabel="k (matrix-vector products)", ylabel=f"2-norm of the {quantity[:-1]}")
        axes.grid(color="0.9")
        axes.legend(loc="lower left")
    canvas.savefig(path, dpi=100)


def table(systems):
    """Y: a positive reason, and an x within 1e-8 of the pseudoinverse solution. N: anything else."""
    methods = "S2CG", "CRAIG", "S2MR", "LSQR", "LSMR", "LSLQ", "LNLQ"
    say("\nTable 1: convergence to the pseudoinverse solution (and the relative error)")
    say(" " * 21 + "".join(f"  {method:9}" for method in methods).rstrip())
    for kind, system in systems.items():
        line = f"{kind:21}"
        for method in methods:
            history, reason = run(method, system)
            error = history.errors[-1] / system.exact.norm()
            line += f"  {'Y' if reason > 0 and error < 1e-8 else 'N'} ({error:.0e})"
        say(line)


def main():
    folder = Path(PETSc.Options().getString("output", "."))
    if not importlib.util.find_spec("matplotlib"):
        sys.exit("the figures need matplotlib: pip install matplotlib")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        sys.exit(f"-output takes a folder, but {folder} cannot be made one ({error.strerror})")

    systems = {
        "singular consistent": tridiagonal(49, -1),
        "singular inconsistent": tridiagonal(49, 1),
        "nonsingular": tridiagonal(50, -1),
    }
    figure(
        folder / "figure1.png",
        "Skew-symmetric, singular and consistent (n = 49)",
        systems["singular consistent"],
        [("errors", ["S2CG", "CRAIG"]), ("errors", ["S2MR", "LSQR"])],
    )
    figure(
        folder / "figure2.png",
        "Skew-symmetric, singular and inconsistent (n = 49)",
        systems["singular inconsistent"],
        [("errors", ["S2MR", "LSQR"])],
    )
    figure(
        folder / "figure3.png",
        "Shifted skew-symmetric (m = 15, α = 0.8, σ₁ = 0.4, σ₂ = 0.6)",
        shifted(),
        [("errors", ["S3LQ", "S3CG", "CRAIG"]), ("residuals", ["S3MR", "LSQR"])],
        rtol=1e-6,
    )
    table(systems)


if __name__ == "__main__":
    main()
