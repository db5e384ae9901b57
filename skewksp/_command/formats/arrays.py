"""The binary formats that NumPy and SciPy read: .npy, .npz and MATLAB's .mat up to version 7."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ..faults import Fault, damaged, import_extra
from .source import Source, require_size

PICKLED = "this is a pickle, which is never loaded; use scipy.sparse.save_npz, or numpy.save for a vector"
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


def _npz(file: io.BytesIO, source: Source, kind: str) -> tuple[Any, str]:
    archive = np.load(file)
    members = archive.zip.infolist()
    if not all(member.filename.endswith(".npy") for member in members):
        raise Fault("this is a zip file or a workbook: unpack it, or save the column as CSV")
    require_size("unpacked, the file takes", sum(member.file_size for member in members))
    if {"format", "shape", "data"} <= set(archive):
        source.require_no_name()
        file.seek(0)
        matrix = import_extra("scipy.sparse", "a sparse .npz file").load_npz(file)
        return matrix, f"SciPy, {matrix.format}"
    arrays = {}
    for name in archive:
        with suppress(ValueError):  # pickled objects; damage fails the checksum, which is another error
            arrays[name] = archive[name]
    name = _choose(source, kind, arrays)
    return arrays[name], f"NumPy, {name}"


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


def _mat(file: io.BytesIO, source: Source, kind: str) -> tuple[Any, str]:
    require_size("unpacked, the file takes", _unpacked_size(file.getvalue()))
    variables = import_extra("scipy.io", "a MATLAB file").loadmat(file)
    arrays = dict(field for variable in variables.items() for field in _fields(*variable))
    name = "Problem.A" if kind == "matrix" else "Problem.b"  # SuiteSparse's
    if source.name or name not in arrays:
        name = _choose(source, kind, arrays)
    elif 0 not in np.shape(arrays.get("Problem.b", [])):
        source.rhs = "Problem.b"
    return arrays[name], f"MATLAB, {name}"


def load(source: Source, format: str, kind: str) -> tuple[Any, str]:
    """`format` is "npy", "npz" or "mat", and `kind` is "matrix" or "vector"."""
    file = io.BytesIO(source.file.read())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if format == "npy":
                source.require_no_name()
                array = np.load(file)
                origin = "NumPy"
            else:
                array, origin = _npz(file, source, kind) if format == "npz" else _mat(file, source, kind)
            if hasattr(array, "check_format"):  # SciPy's compiled code trusts the indices
                array.check_format(full_check=True)
                if (np.diff(array.indptr) < 0).any():
                    raise ValueError("a row or a column has a negative length")
    except (Fault, MemoryError):
        raise
    except Exception as error:  # these libraries raise anything at a damaged file
        raise Fault(PICKLED if "allow_pickle" in str(error) else damaged(error)) from None
    if array.dtype.kind not in "biufc":
        raise Fault(f"it holds {array.dtype}, not plain numbers")
    return array, origin
