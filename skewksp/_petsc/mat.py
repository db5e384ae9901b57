"""A Mat's own arrays, and the operations that it has."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_int, c_void_p
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from .calls import Int, call, fetch, library, object_type, wrapper
from .vectors import Resources

HOST_AIJ = {layout + "aij" + kind for layout in ("seq", "mpi") for kind in ("", "perm", "crl", "sell", "mkl")}


class CsrBlock(NamedTuple):
    start: np.ndarray
    column: np.ndarray
    value: np.ndarray


#: All of memory from some address on, so that no ctypes type has to be made for each length.
_MEMORY: Any = ctypes.c_char * (sys.maxsize // 2)
_INDEX = ctypes.sizeof(Int)


def _view(pointer: c_void_p, count: int, dtype: Any) -> np.ndarray:
    if not count or not pointer.value:
        return np.zeros(count, dtype)
    return np.frombuffer(_MEMORY.from_address(pointer.value), dtype, count)


class AijArrays:
    """Where an AIJ matrix has its own block and, in parallel, its ghost block, in host memory. Each solve
    asks again, so the calls are prepared once."""

    def __init__(self, handle: int) -> None:
        mat = c_void_p(handle)
        self._state = ctypes.c_int64()
        self._calls = [partial(library.MatGetNonzeroState, mat, byref(self._state))]
        self._blocks = [mat]
        self._ghosts = c_void_p()
        if object_type(handle).startswith("mpi"):
            self._blocks = [c_void_p(), c_void_p()]
            parts = map(byref, [*self._blocks, self._ghosts])
            self._calls.append(partial(library.MatMPIAIJGetSeqAIJ, mat, *parts))
        self._rows = Int()
        self._pointers = [[c_void_p() for _ in CsrBlock._fields] for _ in self._blocks]
        for block, (start, column, value) in zip(self._blocks, self._pointers, strict=True):
            flags = block, Int(0), c_int(0), c_int(0)
            self._calls += [
                partial(library.MatGetRowIJ, *flags, *map(byref, (self._rows, start, column, c_int()))),
                partial(library.MatRestoreRowIJ, *flags, None, None, None, byref(c_int())),
                partial(library.MatSeqAIJGetArrayRead, block, byref(value)),
                partial(library.MatSeqAIJRestoreArrayRead, block, byref(c_void_p())),
            ]

    def locate(self) -> list[Any]:
        """Returns what stays the same while the pattern does, in the arrays where it was."""
        for prepared in self._calls:
            if code := prepared():
                raise PETSc.Error(code)
        places: list[Any] = [self._state.value]
        for start, column, value in self._pointers:
            entries = start.value and Int.from_address(start.value + _INDEX * self._rows.value).value
            places += start.value, column.value, value.value, entries
        return places

    def blocks(self) -> list[CsrBlock]:
        """The arrays are the matrix's own, and stay valid until it changes."""
        self.locate()
        found = []
        for start, column, value in self._pointers:
            starts = _view(start, self._rows.value + 1, PETSc.IntType)
            columns = _view(column, starts.item(-1), PETSc.IntType)
            found.append(CsrBlock(starts, columns, _view(value, len(columns), PETSc.ScalarType)))
        return found

    def ghost_columns(self) -> np.ndarray:
        """After `blocks`: the global indices of other ranks' columns that it has entries in."""
        count = fetch("MatGetSize", Int, self._blocks[1], None) if self._ghosts else 0
        return _view(self._ghosts, count, PETSc.IntType).astype(np.int64)


@contextmanager
def as_aij(mat: PETSc.Mat, transposed: bool = False) -> Iterator[PETSc.Mat]:
    """The Mat itself if that will do, and otherwise a copy."""
    with Resources() as resources:
        if mat.getType() not in HOST_AIJ:
            mat = resources.keep(mat.convert("aij", PETSc.Mat()))
        yield resources.keep(mat.transpose(PETSc.Mat())) if transposed else mat


def _holders(handle: int) -> list[int]:
    """The Mats that hold this one's entries. A nest's blocks are not looked into, since PETSc cannot convert
    one that has nests or MatISs inside."""
    kind = object_type(handle)
    if kind == "is":
        return _holders(fetch("MatISGetLocalMat", c_void_p, c_void_p(handle)))
    return _blocks(c_void_p(handle)) if kind == "nest" else [handle]


def is_assembled(mat: PETSc.Mat) -> bool:
    """Whether the Mat converts to AIJ without a product for each column."""
    starts = "seq", "mpi", "hypre", "diagonal", "constantdiagonal"
    return all(object_type(holder).startswith(starts) for holder in _holders(mat.handle))


def is_assembled_on_host(mat: PETSc.Mat) -> bool:
    """Whether it is also sparse, and in host memory."""
    kinds = map(object_type, _holders(mat.handle))
    return all(kind in HOST_AIJ or kind[3:] in ("baij", "sbaij", "sell", "kaij") for kind in kinds)


def stored_blocks(mat: PETSc.Mat) -> list[CsrBlock] | None:
    """The arrays that hold this rank's entries, without a copy. None if the type hides some."""
    holders = _holders(mat.handle)
    if not HOST_AIJ.issuperset(map(object_type, holders)):
        return None
    return [block for holder in holders for block in AijArrays(holder).blocks()]


class Operation(NamedTuple):
    #: PETSc's MatOperation, and the method of a Python context.
    number: int
    method: str


GET_DIAGONAL = Operation(17, "getDiagonal")
MULT_TRANSPOSE = Operation(5, "multTranspose")
SOLVE_TRANSPOSE = Operation(9, "solveTranspose")
_VERSION = PETSc.Sys.getVersion()
MULT_HERMITIAN = Operation(121 if _VERSION < (3, 24) else 112 if _VERSION < (3, 25) else 111, "multHermitian")


#: The types that apply another Mat's transpose, and the functions that give that Mat.
_WRAPPERS = {
    "transpose": "MatTransposeGetMat",
    "hermitiantranspose": "MatHermitianTransposeGetMat",
    "normal": "MatNormalGetMat",
    "normalh": "MatNormalHermitianGetMat",
}


def _blocks(mat: c_void_p, diagonal: bool = False) -> list[int]:
    """Those of a nest that are not zero."""
    rows, columns = Int(), Int()
    call("MatNestGetSize", mat, byref(rows), byref(columns))
    places = [(i, j) for i in range(rows.value) for j in range(columns.value) if i == j or not diagonal]
    return list(filter(None, (fetch("MatNestGetSubMat", c_void_p, mat, Int(i), Int(j)) for i, j in places)))


def _parts(handle: int, diagonal: bool = False) -> list[int] | None:
    """The Mats that this one hands its operations to. None if it does them itself."""
    mat = c_void_p(handle)
    kind = object_type(handle)
    if kind == "nest":
        return _blocks(mat, diagonal)
    if kind == "composite":
        count = fetch("MatCompositeGetNumberMat", Int, mat)
        return [fetch("MatCompositeGetMat", c_void_p, mat, Int(i)) for i in range(count)]
    return [fetch(_WRAPPERS[kind], c_void_p, mat)] if kind in _WRAPPERS else None


def offers(handle: int, operation: Operation) -> bool:
    """Whether the Mat with this handle has the operation. MatHasOperation speaks only for a wrapper, and
    trying would leave locks and counts behind."""
    mat = c_void_p(handle)
    kind = object_type(handle)
    if kind in _WRAPPERS and operation is not GET_DIAGONAL:
        return operation is MULT_TRANSPOSE  # that takes the wrapped Mat's own product, or those of mult
    parts = _parts(handle, operation is GET_DIAGONAL)
    if parts is not None:
        multiplies = kind == "composite" and len(parts) > 1 and fetch("MatCompositeGetType", c_int, mat)
        if operation is GET_DIAGONAL and (multiplies or kind.startswith("normal")):
            return False
        return all(offers(part, operation) for part in parts)
    if operation is MULT_TRANSPOSE:
        known = c_int()
        if fetch("MatIsSymmetricKnown", c_int, mat, byref(known)) and known.value:
            return True
    if kind == "python":
        return getattr(wrapper("Mat")(handle).getPythonContext(), operation.method, None) is not None
    return bool(fetch("MatHasOperation", c_int, mat, c_int(operation.number)))


def hides_parts(handle: int) -> bool:
    """Whether it offers operations that may then fail, because they are handed to parts that lack them."""
    does_so = object_type(handle) in ("submatrix", "schurcomplement")
    return does_so or any(map(hides_parts, _parts(handle) or ()))
