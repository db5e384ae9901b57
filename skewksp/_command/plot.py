"""Draws the convergence history."""

import os

import numpy as np

from .._ksp.monitor import ErrorMonitor
from .._petsc import without_traps
from .faults import Fault, require_extra
from .output import replacing
from .race import Peer

_ENDINGS = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


def require_drawable(path: str) -> None:
    if not path.lower().endswith(_ENDINGS):
        raise Fault(f"--plot takes a name that ends in {', '.join(_ENDINGS)}")
    require_extra("matplotlib.figure", "plot", "--plot")


@without_traps
def draw(path: str, matrix: str, solver: str, history: ErrorMonitor, peers: list[Peer]) -> None:
    from matplotlib.figure import Figure

    curves = [
        (f"{solver}: residual", history.iterations, history.residuals, "k-"),
        (f"{solver}: error", history.iterations, history.errors, "k--"),
        (f"{solver}: error bound", history.iterations, history.bounds, "k:"),
        *(
            (f"{peer.label}: residual", list(peer.history), list(peer.history.values()), "-")
            for peer in peers
        ),
    ]
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    for label, iterations, norms, style in curves:
        values = np.array(norms, float)
        values[(values < 1e-200) | (values > 1e200)] = np.nan  # a logarithmic axis would overflow
        if not np.isnan(values).all():
            axes.semilogy(iterations, values, style, label=label, zorder=3 if "k" in style else 2)
    title = os.path.basename(matrix).encode(errors="replace").decode()
    axes.set(xlabel="iteration", ylabel="2-norm", title=title.replace("$", r"\$"))
    if axes.lines:
        # A solver that blows up or stalls must not squeeze the others into a corner.
        peak = np.nanmax(axes.lines[0].get_ydata())
        axes.set_ylim(top=min(axes.get_ylim()[1], 1e6 * peak))
        right = min(axes.get_xlim()[1], max(4 * len(history.iterations), 50))
        axes.set_xlim(-0.02 * right, max(right, 1))
        axes.legend(fontsize="small")
    with replacing(path) as file:
        figure.savefig(file, format=path.rpartition(".")[2].lower(), dpi=120)
