"""Loads the compiled kernels, and mirrors their structs."""

from __future__ import annotations

import ctypes
import functools
import importlib.util
from ctypes import c_double, c_int64, c_void_p
from typing import Any, NamedTuple

SLICE, MAX_DIAGONALS, MAX_REGISTERS, MAX_DEPTH, LOOKAHEAD = 8, 64, 4, 8, 48
BY_DIAGONALS, SLICED, SLICED_WITH_GHOSTS = range(3)


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class Diagonal(ctypes.Structure):
    _fields_ = (("offset", c_int64), ("factor", c_double), ("values", c_void_p))


class Packed(ctypes.Structure):
    _fields_ = (
        *_fields(c_int64, "rows diagonal_count"),
        *_fields(c_void_p, "diagonals body_start tail_start body_column tail_column body_value tail_value"),
    )


class Block(ctypes.Structure):
    _fields_ = _fields(c_void_p, "start column value scale")


class Csr(ctypes.Structure):
    _fields_ = (("wide", c_int64), ("own", Block), ("ghost", Block))


class Bank(ctypes.Structure):
    _fields_ = (
        *_fields(c_int64, "depth count"),
        ("vector", c_void_p * (MAX_DEPTH + MAX_REGISTERS)),
        ("weight", c_double * (MAX_REGISTERS * (MAX_DEPTH + MAX_REGISTERS))),
    )


class Step(ctypes.Structure):
    _fields_ = (
        *_fields(c_void_p, "current previous next"),
        *_fields(c_double, "a b"),
        ("bank_count", c_int64),
        ("banks", c_void_p),
    )


class Functions(NamedTuple):
    instruction_set: str
    checksum: Any
    survey: Any
    fill: Any
    sweep: Any
    update: Any


@functools.cache
def available() -> tuple[Functions, ...]:
    """The kernels for each instruction set of this processor, widest first. Empty if none were compiled."""
    spec = importlib.util.find_spec(f"{__package__}._compiled")
    if spec is None:
        return ()
    library = ctypes.CDLL(spec.origin)

    def function(name: str, result: Any, *arguments: Any) -> Any:
        return ctypes.CFUNCTYPE(result, *arguments)((name, library))

    return tuple(
        Functions(
            name,
            function("skew_checksum", ctypes.c_uint64, c_void_p, c_int64),
            function("skew_survey", None, c_void_p, c_void_p, c_void_p),
            function("skew_fill", None, c_void_p, c_void_p, c_void_p),
            function(f"skew_sweep_{name}", c_double, c_void_p, c_void_p, c_void_p, c_int64),
            function(f"skew_update_{name}", None, c_void_p, c_int64, c_int64),
        )
        for name in reversed(("baseline", "avx2", "avx512")[: library.skew_instruction_sets()])
    )
