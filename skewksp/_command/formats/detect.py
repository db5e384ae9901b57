"""Tells a file's format from its content, whatever its name."""

import os
import stat

from ..faults import Fault
from .market import BANNER
from .petsc_binary import index_type
from .source import Source, find_member, locate, require_size

_SAVE_AGAIN = "load it there and save('A.mat', 'A', '-v7'), or use Matrix Market or PETSc binary"
#: By their first bytes.
_FORMATS = {b"\x93NUMPY": "npy", b"PK\3\4": "npz", b"PK\5\6": "npz", b"MATLAB 5": "mat"}
_REFUSED: dict[bytes | tuple[bytes, ...], str] = {
    (b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "this is an xz or zstd file: unpack it first",
    (b"# Created by Octave", b"Octave-1-"): f"this is Octave's own format: {_SAVE_AGAIN}",
    b"MATLAB 7.3": f"this is version 7.3 of MATLAB's format, which is not read: {_SAVE_AGAIN}",
    b"\x89HDF": "this is an HDF5 file, which is not read: write Matrix Market, PETSc binary or .npz",
    b"\xd0\xcf\x11\xe0": "this is a workbook or a document; save the column as CSV",
    (b"\x80\2", b"\x80\3", b"\x80\4", b"\x80\5"): "this is a pickle, which is never loaded; "
    "save the matrix with scipy.sparse.save_npz, or the vector with numpy.save",
}
#: The characters within which a right-hand side shows that it is Matrix Market.
_OPENING = 1 << 16


def _format(source: Source, kind: str) -> str:
    with source.open() as file:
        start = file.read(262)
    if not start:
        raise Fault("the file is empty")
    if index_type(start):
        return "petsc"
    if start[257:] == b"ustar":
        return "tar"
    for marks, why in _REFUSED.items():
        if start.startswith(marks):
            raise Fault(why)
    for mark, name in _FORMATS.items():
        if start.startswith(mark):
            return name
    if start.startswith(b"-") and source.path.endswith(".info"):
        raise Fault("this holds only options: name the file without .info")
    is_version_4 = b"\0\0" in start[:4] and source.path.lower().endswith(".mat")  # it has no mark
    if is_version_4 or start[124:128] in (b"\0\1IM", b"\1\0MI"):
        return "mat"
    with source.open_text() as text:
        return "market" if kind == "matrix" or BANNER.search(text.read(_OPENING)) else "column"


def find(label: str, kind: str) -> tuple[Source, str, int, str]:
    """For FILE or FILE:NAME, and the `kind` "matrix" or "vector": where it is, its format, its unpacked size,
    and the name of the b that an archive holds beside it."""
    source = locate(label)
    if not stat.S_ISREG(os.stat(source.path).st_mode):
        raise Fault("this is a folder or a pipe, not a regular file")
    format = _format(source, kind)
    size = source.size()
    rhs = ""
    if format != "petsc":
        require_size("the file takes", size)
    if format == "tar":
        source, rhs = find_member(source, kind)
        format = _format(source, kind)
        size = source.size()
    if format == "tar":
        raise Fault("this is an archive inside an archive: unpack the outer one first")
    if format in ("market", "npy") and source.name:
        raise Fault("the file holds one array only; leave out the name after the colon")
    return source, format, size, rhs
