"""A Mat's own arrays, and the operations that it has."""

import ctypes
import sys
from collections.abc import Callable
from ctypes import byref, c_int, c_void_p
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from .calls import Int, call, fetch, library, python_context, type_of

HOST_AIJ = {layout + "aij" + kind for layout in ("seq", "mpi") for kind in ("", "perm", "crl", "sell", "mkl")}


class CsrBlock(NamedTuple):
    start: np.ndarray
    column: np.ndarray
    value: np.ndarray


#: All of memory from some address on, so that no ctypes type has to be made for each length.
_MEMORY: Any = ctypes.c_char * (sys.maxsize // 2)


def _view(pointer: c_void_p, count: int, dtype: Any) -> np.ndarray:
    if not count or not pointer.value:
        return np.zeros(count, dtype)
    return np.frombuffer(_MEMORY.from_address(pointer.value), dtype, count)


def _split(mat: c_void_p, kind: str) -> tuple[c_void_p, c_void_p | None, c_void_p]:
    """An AIJ matrix's own block, its ghost block, and the ghost columns' global indices."""
    own, ghost, columns = c_void_p(), c_void_p(), c_void_p()
    if kind.startswith("seq"):
        return mat, None, columns
    call("MatMPIAIJGetSeqAIJ", mat, byref(own), byref(ghost), byref(columns))
    return own, ghost, columns


def ghost_columns(mat: PETSc.Mat) -> np.ndarray:
    """The global indices of other ranks' columns that an AIJ matrix has entries in."""
    _, ghost, columns = _split(c_void_p(mat.handle), mat.getType())
    count = Int(0)
    if ghost is not None:
        call("MatGetSize", ghost, None, byref(count))
    return _view(columns, count.value, PETSc.IntType).copy()


def _csr(block: c_void_p) -> CsrBlock:
    """The arrays are the matrix's own, in host memory, and stay valid until it changes."""
    rows, done, start, column, value = Int(), c_int(), c_void_p(), c_void_p(), c_void_p()
    pattern = block, Int(0), c_int(0), c_int(0), byref(rows), byref(start), byref(column), byref(done)
    call("MatGetRowIJ", *pattern)
    call("MatSeqAIJGetArrayRead", block, byref(value))
    starts = _view(start, rows.value + 1, PETSc.IntType)
    count = starts.item(-1)
    arrays = CsrBlock(starts, _view(column, count, PETSc.IntType), _view(value, count, PETSc.ScalarType))
    call("MatSeqAIJRestoreArrayRead", block, byref(value))
    call("MatRestoreRowIJ", *pattern)
    return arrays


def csr_blocks(mat: PETSc.Mat) -> tuple[CsrBlock, CsrBlock | None]:
    """An AIJ matrix's own and ghost blocks, without a copy."""
    own, ghost, _ = _split(c_void_p(mat.handle), mat.getType())
    return _csr(own), None if ghost is None else _csr(ghost)


def _is_assembled(handle: int, accepts: Callable[[str], bool]) -> bool:
    kind = type_of(handle)
    if kind == "nest":
        blocks = _blocks(c_void_p(handle))  # PETSc cannot convert a nest that has these types inside
        return all(type_of(block) not in ("nest", "is") and _is_assembled(block, accepts) for block in blocks)
    return _is_assembled(_local_matrix(c_void_p(handle)), accepts) if kind == "is" else accepts(kind)


def is_assembled(mat: PETSc.Mat) -> bool:
    """Whether the Mat converts to AIJ without a product for each column."""
    starts = "seq", "mpi", "hypre", "diagonal", "constantdiagonal"
    return _is_assembled(mat.handle, lambda kind: kind.startswith(starts))


def is_assembled_on_host(mat: PETSc.Mat) -> bool:
    """Whether it is also sparse, and in host memory."""
    others = "baij", "sbaij", "sell", "kaij"
    return _is_assembled(mat.handle, lambda kind: kind in HOST_AIJ or kind[3:] in others)


def _local_matrix(mat: c_void_p) -> int:
    """That of a MatIS, which keeps it."""
    return fetch("MatISGetLocalMat", c_void_p, mat)


def _stored_blocks(handle: int) -> list[CsrBlock | None]:
    mat = c_void_p(handle)
    kind = type_of(handle)
    if kind in HOST_AIJ:
        return [_csr(block) for block in _split(mat, kind)[:2] if block]
    if kind == "nest":
        parts = _blocks(mat)
    elif kind == "is":
        parts = [_local_matrix(mat)]
    else:
        return [None]
    return [block for part in parts for block in _stored_blocks(part)]


def stored_blocks(mat: PETSc.Mat) -> list[CsrBlock] | None:
    """The arrays that hold this rank's entries, without a copy. None if the type hides some."""
    blocks = _stored_blocks(mat.handle)
    found = [block for block in blocks if block is not None]
    return found if len(found) == len(blocks) else None


class AijWatcher:
    """Tells cheaply whether an AIJ matrix still has its pattern in the arrays where it was."""

    def __init__(self, mat: PETSc.Mat) -> None:
        self.mat = mat
        self._handle = c_void_p(mat.handle)
        self._parallel = mat.getType().startswith("mpi")
        self._blocks = (c_void_p(), c_void_p()) if self._parallel else (self._handle,)
        self._state = ctypes.c_int64()
        self._pointers = [[c_void_p() for _ in range(3)] for _ in self._blocks]
        self._calls: list[tuple[Any, tuple[Any, ...]]] = [
            (library.MatGetNonzeroState, (self._handle, byref(self._state)))
        ]
        if self._parallel:
            self._calls.append((library.MatMPIAIJGetSeqAIJ, (self._handle, *map(byref, self._blocks), None)))
        count, done, unwanted = Int(), c_int(), c_void_p()
        for block, (start, column, value) in zip(self._blocks, self._pointers, strict=True):
            flags: tuple[Any, ...] = block, Int(0), c_int(0), c_int(0)
            self._calls += [
                (library.MatGetRowIJ, (*flags, byref(count), byref(start), byref(column), byref(done))),
                (library.MatRestoreRowIJ, (*flags, None, None, None, byref(done))),
                (library.MatSeqAIJGetArrayRead, (block, byref(value))),
                (library.MatSeqAIJRestoreArrayRead, (block, byref(unwanted))),
            ]
        self._watched: list[Any] = [self._state, *(pointer for some in self._pointers for pointer in some)]

    def stamp(self) -> list[int | None]:
        for function, arguments in self._calls:
            if code := function(*arguments):
                raise PETSc.Error(code)
        return [item.value for item in self._watched]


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
    kind = type_of(handle)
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
    kind = type_of(handle)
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
        return getattr(python_context("MatPythonGetContext", handle), operation.method, None) is not None
    return bool(fetch("MatHasOperation", c_int, mat, c_int(operation.number)))


def _hides_parts(handle: int) -> bool:
    return type_of(handle) in ("submatrix", "schurcomplement") or any(map(_hides_parts, _parts(handle) or ()))


def hides_parts(mat: PETSc.Mat) -> bool:
    """Whether it offers operations that may then fail, because they are handed to parts that lack them."""
    return _hides_parts(mat.handle)
