"""Loads the compiled kernels, and mirrors their structs."""

from __future__ import annotations

import ctypes
import functools
import importlib.util
from ctypes import c_double, c_int, c_int64, c_void_p
from typing import Any, NamedTuple

import numpy as np

from .._vectors import COMPLEX

MAX_DIAGONALS, MAX_REGISTERS, MAX_DEPTH, LOOKAHEAD = 64, 4, 8, 48
ROWS, CORRECT, SEND, RECEIVE = range(4)
#: The real numbers in a scalar.
PLANES = 2 if COMPLEX else 1
_MAX_WEIGHTS = 2 * MAX_REGISTERS * (MAX_DEPTH + MAX_REGISTERS)


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


def address(array: np.ndarray | None) -> int | None:
    return None if array is None else array.ctypes.data


class Block(ctypes.Structure):
    _fields_ = _fields(c_void_p, "start column value scale")


class Csr(ctypes.Structure):
    _fields_ = (
        *_fields(c_int64, "wide parts rows columns"),
        *_fields(Block, "own ghost"),
        ("scale", c_void_p),
    )


class Diagonal(ctypes.Structure):
    _fields_ = (("offset", c_int64), ("factor", c_double), ("values", c_void_p), ("shared", c_int64))


class Packed(ctypes.Structure):
    _fields_ = (
        ("diagonal_count", c_int64),
        *_fields(c_void_p, "diagonals present sliced start window_base window_column window_value"),
        *_fields(c_void_p, "place gather_column gather_value tail_column tail_value"),
        *_fields(ctypes.c_uint32 * 4, "room used"),
    )


class Packing(ctypes.Structure):
    _fields_ = (
        *_fields(c_int64, "single skew windows"),
        ("factor", c_double),
        ("reach", c_int64),
        *_fields(c_void_p, "rim left value column"),
    )


class Bank(ctypes.Structure):
    _fields_ = (
        *_fields(c_int64, "depth count plane"),
        ("vector", c_void_p * (MAX_DEPTH + MAX_REGISTERS)),
        *_fields(c_double * _MAX_WEIGHTS, "weight rounded"),
    )


class Halo(ctypes.Structure):
    _fields_ = (
        *_fields(c_void_p, "begin end graph unit operation"),
        *_fields(c_int64, "sent received"),
        *_fields(c_void_p, "outbox inbox index start weight"),
    )


class Operator(ctypes.Structure):
    _fields_ = (
        *_fields(c_int64, "rows columns row_plane column_plane reach half"),
        *_fields(c_void_p, "packed product mass"),
        ("halo", Halo),
    )


class Step(ctypes.Structure):
    _fields_ = (
        *_fields(c_void_p, "current previous extra next"),
        *_fields(c_double, "a b c_real c_imag kappa"),
        *_fields(c_int64, "unmeasured bank_count"),
        ("banks", c_void_p),
        ("sums", c_double * 4),
    )


class Sweeps(NamedTuple):
    """The functions for one precision."""

    sweep: Any
    update: Any
    load: Any
    store: Any


class Functions(NamedTuple):
    instruction_set: str
    checksum: Any
    survey: Any
    balance: Any
    adjoin: Any
    join: Any
    number: Any
    reorder: Any
    pack: Any
    double: Sweeps
    single: Sweeps


@functools.cache
def available() -> tuple[Functions, ...]:
    """The kernels for each instruction set of this processor, widest first. Empty if none were compiled."""
    spec = importlib.util.find_spec(f"{__package__}._compiled")
    if spec is None:
        return ()
    library = ctypes.CDLL(spec.origin)
    kinds = {"p": c_void_p, "n": c_int64, "d": c_double}

    def function(name: str, result: Any, arguments: str) -> Any:
        return ctypes.CFUNCTYPE(result, *(kinds[letter] for letter in arguments))((f"skew_{name}", library))

    def sweeps(suffix: str) -> Sweeps:
        return Sweeps(
            function(f"sweep_{suffix}", c_int, "ppnpnn"),
            function(f"update_{suffix}", None, "pn"),
            function(f"load_{suffix}", c_double, "pnppndpp"),
            function(f"store_{suffix}", None, "pppnpnddp"),
        )

    return tuple(
        Functions(
            name,
            function("checksum", ctypes.c_uint64, "pn"),
            function("survey", None, "pnpppp"),
            function("balance", None, "pdppp"),
            function("adjoin", None, "pppp"),
            function("join", c_int, "ppp"),
            function("number", c_int64, "nppn"),
            function("reorder", c_int64, "pnpnppp"),
            function("pack", c_int, "ppp"),
            *(sweeps(f"{bits}_{PLANES}_{name}") for bits in (64, 32)),
        )
        for name in reversed(("baseline", "avx2", "avx512")[: library.skew_instruction_sets()])
    )
