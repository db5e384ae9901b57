"""The binary formats that NumPy and SciPy read: .npy, .npz and MATLAB's .mat up to version 7."""

import io
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..faults import Fault, damaged, require_extra
from .rows import Whole
from .source import Source, require_size

#: SuiteSparse's names in a .mat file.
_PROBLEM = {"matrix": "Problem.A", "vector": "Problem.b"}
#: In a .mat file: the bytes of its header, and the tag of a compressed variable.
_HEADER = 128
_COMPRESSED = 15


def _choose(source: Source, kind: str, arrays: dict[str, Any]) -> str:
    """The name of the "matrix" or the "vector". A single number is neither, unless it is named."""
    candidates = {}
    for name, array in arrays.items():
        long_sides = sum(n > 1 for n in array.shape)
        fits = 0 not in array.shape and array.ndim <= 2 and long_sides == (2 if kind == "matrix" else 1)
        if name == source.name or (fits and array.dtype.kind in "biufc"):
            candidates[name] = " x ".join(map(str, array.shape))
    return source.choose(kind, candidates)


def _unless_pickled(read: Callable[[Any], np.ndarray], where: Any) -> np.ndarray:
    """In place of pickled objects, which NumPy is not allowed to load, an array that holds no numbers."""
    try:
        return read(where)
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        return np.array(None)


def _npz(file: io.BytesIO, source: Source, kind: str) -> Whole:
    members = zipfile.ZipFile(file).infolist()
    names = {member.filename for member in members}
    if not all(name.endswith(".npy") for name in names):
        raise Fault("this is a zip file or a workbook: unpack it, or save the column as CSV")
    require_size("unpacked, the file takes", sum(member.file_size for member in members))
    file.seek(0)
    if {"format.npy", "shape.npy", "data.npy"} <= names:
        require_extra("scipy.sparse", "mtx", "a sparse .npz file")
        from scipy.sparse import load_npz

        if source.name:
            raise Fault("the file holds one sparse matrix; leave out the name after the colon")
        matrix = load_npz(file)
        return Whole(matrix, f"SciPy, {matrix.format}")
    with np.load(file) as archive:
        arrays = {name: _unless_pickled(archive.get, name) for name in archive}
    name = _choose(source, kind, arrays)
    return Whole(arrays[name], f"NumPy, {name}")


def _unpacked_size(data: bytes) -> int:
    """Of a .mat file. Each variable starts with its type and size, and so does what it unpacks to."""
    if 0 in data[:4]:  # version 4 is never compressed
        return len(data)
    tag = struct.Struct("<II" if data[:_HEADER].endswith(b"IM") else ">II")
    total = 0
    start = _HEADER
    while start < len(data):
        kind, size = tag.unpack_from(data, start)
        opening = data[start + tag.size : start + 4096]
        start += tag.size + size
        if kind == _COMPRESSED:
            _, size = tag.unpack(zlib.decompressobj().decompress(opening, tag.size))
        total += size
    return total


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """The arrays in a MATLAB variable, under names such as Problem.aux.M."""
    if not hasattr(value, "dtype") or name.startswith("__"):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    elif value.dtype.kind in "biufc":
        yield name, value


def _mat(file: io.BytesIO, source: Source, kind: str) -> Whole:
    require_extra("scipy.io", "mtx", "a MATLAB file")
    from scipy.io import loadmat

    require_size("unpacked, the file takes", _unpacked_size(file.getvalue()))
    arrays = dict(field for variable in loadmat(file).items() for field in _fields(*variable))
    if _PROBLEM[kind] in arrays and not source.name:
        rhs = "Problem.b" if 0 not in np.shape(arrays.get("Problem.b", [])) else ""
        return Whole(arrays[_PROBLEM[kind]], f"MATLAB, {_PROBLEM[kind]}", rhs)
    name = _choose(source, kind, arrays)
    return Whole(arrays[name], f"MATLAB, {name}")


def load(source: Source, format: str, kind: str) -> Whole:
    """`format` is "npy", "npz" or "mat", and `kind` is "matrix" or "vector"."""
    with source.open() as file:
        content = io.BytesIO(file.read())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if format == "npy":
                whole = Whole(_unless_pickled(np.load, content), "NumPy")
            else:
                whole = _npz(content, source, kind) if format == "npz" else _mat(content, source, kind)
            if hasattr(whole.array, "check_format"):  # SciPy's compiled code trusts the indices
                whole.array.check_format(full_check=True)
                if (np.diff(whole.array.indptr) < 0).any():
                    raise ValueError("a row or a column has a negative length")
    except (Fault, MemoryError):
        raise
    except Exception as error:  # these libraries raise anything at a damaged file
        raise Fault(damaged(error)) from None
    if whole.array.dtype.hasobject:
        raise Fault("it holds pickled objects, which are never loaded; use scipy.sparse.save_npz")
    if whole.array.dtype.kind not in "biufc":
        raise Fault(f"it holds {whole.array.dtype}, not plain numbers")
    return whole
