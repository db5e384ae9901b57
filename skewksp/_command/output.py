"""Writes files, whole or not at all: x, in the format that the name says, and the plot."""

import gzip
import os
import re
import shutil
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import PurePath
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._ksp.monitor import ErrorMonitor
from .._petsc.calls import without_traps
from .._petsc.vectors import COMPLEX
from .faults import Fault, import_extra, together
from .formats.petsc_binary import CLASS_IDS
from .formats.source import locate
from .race import Peer

_FORMATS = {".mtx": "Matrix Market", ".mm": "Matrix Market", ".npy": "NumPy", ".npz": "NumPy's archive"}
_FORMATS |= {".mat": "MATLAB", ".csv": "text", ".tsv": "text", ".txt": "text"}
#: These name a format that is not written. Any other ending, or none, gets PETSc binary.
_NOT_WRITTEN = r"\.(xlsx?|ods|json|xml|ya?ml|h5|hdf5|nc|vt[ku]|m|pkl|parquet|bz2|xz|zst|zip|tar|tgz|png|pdf)"
_PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")


@contextmanager
def _replacing(path: str) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if the block succeeds. Links and permissions stay."""
    target = os.path.realpath(path)
    with TemporaryDirectory(dir=os.path.dirname(target)) as folder, open(f"{folder}/new", "wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(target, file.name)
        os.replace(file.name, target)


def _require_writable(path: str, others: dict[str, str | None]) -> None:
    """`others` are the run's other files, by their roles."""
    target = os.path.realpath(path)
    for role, other in others.items():
        if other and target == os.path.realpath(locate(other)[0]):
            raise Fault(f"this is also the {role}, which would be overwritten")
    if path.endswith(os.sep) or (os.path.exists(path) and not os.path.isfile(path)):
        raise Fault("cannot be written: it is a folder or a device, not a regular file")
    try:
        with TemporaryDirectory(dir=os.path.dirname(target)), suppress(FileNotFoundError):
            os.close(os.open(target, os.O_WRONLY))
    except OSError as error:
        raise Fault(f"cannot be written: {error.strerror}") from None


def _format_of(path: str) -> tuple[str, bool]:
    """The format that x gets under this name, and whether it is gzipped."""
    is_gzipped = path.lower().endswith(".gz")
    ending = PurePath(path.lower().removesuffix(".gz")).suffix
    if re.fullmatch(_NOT_WRITTEN, ending) or (is_gzipped and ending in (".npz", ".mat")):
        raise Fault(f"--output cannot write this format; use {', '.join(_FORMATS)}, or .bin for PETSc binary")
    return _FORMATS.get(ending, "Matrix Market" if is_gzipped else "PETSc binary"), is_gzipped


def check(comm: MPI.Comm, arguments: Namespace) -> None:
    """Refuses what could not be written, before any work is done. Only the first rank writes."""
    inputs = {"matrix": arguments.matrix, "right-hand side": arguments.rhs}
    with together(comm, arguments.plot):
        if arguments.plot and comm.rank == 0:
            _require_writable(arguments.plot, inputs)
            if not arguments.plot.lower().endswith(_PICTURES):
                raise Fault(f"--plot takes a name that ends in {', '.join(_PICTURES)}")
            import_extra("matplotlib.figure", "--plot")
    with together(comm, arguments.output):
        if arguments.output and comm.rank == 0:
            _require_writable(arguments.output, {**inputs, "plot": arguments.plot})
            if _format_of(arguments.output)[0] == "MATLAB":
                import_extra("scipy.io", "a MATLAB file")


def _write(file: Any, format: str, length: int, parts: Iterator[np.ndarray]) -> None:
    """Text has the 17 digits that give the same numbers back."""
    if format == "PETSc binary":
        file.write(np.array([CLASS_IDS["vector"], length], PETSc.IntType).byteswap())
        file.writelines(part.byteswap() for part in parts)
        return
    x = np.concatenate(list(parts))
    if format == "Matrix Market":
        header = f"%%MatrixMarket matrix array {'complex' if COMPLEX else 'real'} general\n{length} 1"
        np.savetxt(file, x.view(PETSc.RealType).reshape(length, -1), "%.16e", header=header, comments="")
    elif format == "text":
        np.savetxt(file, x, "%.16e%+.16ej" if COMPLEX else "%.16e")
    elif format == "NumPy":
        np.save(file, x)
    elif format == "NumPy's archive":
        np.savez(file, x=x)
    else:
        import_extra("scipy.io", "a MATLAB file").savemat(file, {"x": x}, oned_as="column")


def write_vector(comm: MPI.Comm, path: str, x: PETSc.Vec) -> str:
    """The first rank writes, so no shared folder is needed. Returns the format, for the report."""
    format, is_gzipped = _format_of(path)
    own = x.array_r
    parts = (comm.recv(source=rank) if rank else own for rank in range(comm.size))
    with together(comm, path), ExitStack() as stack:
        if comm.rank > 0:
            comm.ssend(own.copy(), 0)
        else:
            stack.callback(list, parts)  # if writing fails, the others must not be left waiting
            file: Any = stack.enter_context(_replacing(path))
            if is_gzipped:
                file = stack.enter_context(gzip.GzipFile("", "wb", 1, file, mtime=0))
            _write(file, format, x.getSize(), parts)
    return f"{format}, gzipped" if is_gzipped else format


@without_traps
def plot(path: str, matrix: str, solver: str, history: ErrorMonitor, peers: list[Peer]) -> None:
    curves = [
        (f"{solver}: residual", history.iterations, history.residuals, "k-"),
        (f"{solver}: error", history.iterations, history.errors, "k--"),
        (f"{solver}: error bound", history.iterations, history.bounds, "k:"),
    ]
    curves += [(f"{peer.label}: residual", [*peer.history], [*peer.history.values()], "-") for peer in peers]
    figure = import_extra("matplotlib.figure", "--plot").Figure(figsize=(8, 5), layout="constrained")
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
    with _replacing(path) as file:
        figure.savefig(file, format=path.rpartition(".")[2].lower(), dpi=120)
