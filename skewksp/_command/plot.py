"""Draws the convergence history."""

from __future__ import annotations

import os

import numpy as np
from mpi4py import MPI

from .._ksp.monitor import ErrorMonitor
from .._petsc import without_traps
from .faults import Fault, require_extra, together
from .output import replacing
from .race import Peer

_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg")


def _format(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


def require_drawable(comm: MPI.Comm, path: str) -> None:
    with together(comm, path):
        if _format(path) not in _FORMATS:
            raise Fault(f"--plot takes a name that ends in .{', .'.join(_FORMATS)}")
        if comm.rank == 0:
            require_extra("matplotlib.figure", "plot", "--plot")


@without_traps
def draw(path: str, title: str, solver: str, history: ErrorMonitor, others: list[Peer]) -> None:
    from matplotlib.figure import Figure

    curves = [
        (f"{solver}: residual", history.iterations, history.residuals, "k-"),
        (f"{solver}: error", history.iterations, history.errors, "k--"),
        (f"{solver}: error bound", history.iterations, history.bounds, "k:"),
        *((f"{t.label}: residual", list(t.history), list(t.history.values()), "-") for t in others),
    ]
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    for label, iterations, norms, style in curves:
        values = np.array(norms, float)
        shown = (values > 1e-200) & (values < 1e200)  # beyond these a logarithmic axis overflows
        if shown.any():
            axes.semilogy(
                iterations, np.where(shown, values, np.nan), style, label=label, zorder=2 + ("k" in style)
            )
    axes.set(xlabel="iteration", ylabel="2-norm", title=title.replace("$", r"\$"))
    if axes.lines:
        # A solver that blows up or stalls must not squeeze the others into a corner.
        peak = np.nanmax(axes.lines[0].get_ydata())
        axes.set_ylim(top=min(axes.get_ylim()[1], 1e6 * peak))
        right = min(axes.get_xlim()[1], max(4 * len(history.iterations), 50))
        axes.set_xlim(-0.02 * right, max(right, 1))
        axes.legend(fontsize="small")
    with replacing(path) as file:
        figure.savefig(file, format=_format(path), dpi=120)
