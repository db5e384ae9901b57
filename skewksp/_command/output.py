"""Writes a file whole or not at all, and x in the format that the file's name says."""

import gzip
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import PurePath
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._petsc.vectors import COMPLEX
from .faults import Fault, require_extra, together
from .formats.petsc_binary import CLASS_IDS
from .formats.source import locate

_FORMATS = {".mtx": "Matrix Market", ".mm": "Matrix Market", ".npy": "NumPy", ".npz": "NumPy's archive"}
_FORMATS |= {".mat": "MATLAB", ".csv": "text", ".tsv": "text", ".txt": "text"}
#: These name a format that is not written. Any other ending, or none, gets PETSc binary.
_NOT_WRITTEN = r"\.(xlsx?|ods|json|xml|ya?ml|h5|hdf5|nc|vt[ku]|m|pkl|parquet|bz2|xz|zst|zip|tar|tgz|png|pdf)"


@contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` if the block succeeds. Links and permissions stay."""
    target = os.path.realpath(path)
    with TemporaryDirectory(dir=os.path.dirname(target)) as folder, open(f"{folder}/new", "wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            shutil.copymode(target, file.name)
        os.replace(file.name, target)


def require_writable(path: str, others: dict[str, str | None]) -> None:
    """`others` are the run's other files, by their roles."""
    target = os.path.realpath(path)
    for role, other in others.items():
        if other and target == os.path.realpath(locate(other).path):
            raise Fault(f"this is also the {role}, which would be overwritten")
    if path.endswith(os.sep) or (os.path.exists(path) and not os.path.isfile(path)):
        raise Fault("cannot be written: it is a folder or a device, not a regular file")
    try:
        with TemporaryDirectory(dir=os.path.dirname(target)), suppress(FileNotFoundError):
            os.close(os.open(target, os.O_WRONLY))
    except OSError as error:
        raise Fault(f"cannot be written: {error.strerror}") from None


def format_of(path: str) -> tuple[str, bool]:
    """The format that x gets under this name, and whether it is gzipped."""
    is_gzipped = path.lower().endswith(".gz")
    ending = PurePath(path.lower().removesuffix(".gz")).suffix
    if re.fullmatch(_NOT_WRITTEN, ending) or (is_gzipped and ending in (".npz", ".mat")):
        raise Fault(f"--output cannot write this format; use {', '.join(_FORMATS)}, or .bin for PETSc binary")
    if ending == ".mat":
        require_extra("scipy.io", "mtx", "a MATLAB file")
    return _FORMATS.get(ending, "Matrix Market" if is_gzipped else "PETSc binary"), is_gzipped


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
        from scipy.io import savemat

        savemat(file, {"x": x}, oned_as="column")


def write_vector(comm: MPI.Comm, path: str, x: PETSc.Vec) -> str:
    """The first rank writes, so no shared folder is needed. Returns the format, for the report."""
    format, is_gzipped = format_of(path)
    own = x.getArray(readonly=True)
    parts = (comm.recv(source=rank) if rank else own for rank in range(comm.size))
    with together(comm, path), ExitStack() as stack:
        if comm.rank > 0:
            comm.ssend(own.copy(), 0)
        else:
            stack.callback(list, parts)  # if writing fails, the others must not be left waiting
            file: Any = stack.enter_context(replacing(path))
            if is_gzipped:
                file = stack.enter_context(gzip.GzipFile("", "wb", 1, file, mtime=0))
            _write(file, format, x.getSize(), parts)
    return f"{format}, gzipped" if is_gzipped else format
