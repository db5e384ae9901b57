"""Loads the compiled kernels, and makes ctypes declarations from their copy of c/interface.h."""

import ctypes
import functools
import re
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._petsc.vectors import COMPLEX
from ..library import find

#: The real numbers in a scalar.
PLANES = 2 if COMPLEX else 1
#: The kernels' real numbers, by whether they are in single precision.
REAL: dict[bool, Any] = {False: np.dtype(np.float64), True: np.dtype(np.float32)}
#: An instance of one of the structs.
Struct = Any
_INSTRUCTION_SETS = "baseline", "avx2"
_NUMBERS = {
    "void": None,
    "int": ctypes.c_int,
    "double": ctypes.c_double,
    "int64_t": ctypes.c_int64,
    "uint32_t": ctypes.c_uint32,
    "uint64_t": ctypes.c_uint64,
    "intptr_t": ctypes.c_ssize_t,
}


def address(array: np.ndarray | None) -> int | None:
    if array is None:
        return None
    if array.flags.carray and array.size:  # this takes a third of the time, but needs a writable buffer
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    return array.ctypes.data


def _variables(declaration: str, known: dict[str, Any], are_arguments: bool = False) -> list[tuple[str, Any]]:
    """The names and types in a declaration such as `double *x, y[4]`. A pointer takes an address, but as an
    argument one to a struct takes the struct itself."""
    base, rest = declaration.replace("const ", "").split(maxsplit=1)
    found = []
    for declarator in rest.split(","):
        if not (parts := re.fullmatch(r" ?(\**)(\w+)(?:\[(.+)\])? ?", declarator)):
            raise ValueError(declaration)
        pointer = ctypes.POINTER(known[base]) if are_arguments and base in known else ctypes.c_void_p
        kind: Any = pointer if parts[1] else (_NUMBERS | known)[base]
        found.append((parts[2], kind * eval(parts[3], dict(known)) if parts[3] else kind))
    return found


def parse(text: str) -> dict[str, Any]:
    """The constants, the structs and the signatures, by name. C's sums and products are Python's too."""
    known: dict[str, Any] = {}
    for statement in re.findall(r" ?((?:[^;{]|\{.*?\})+);", text):
        if parts := re.fullmatch(r"enum \{(.*)\}", statement):
            value = -1
            for name, _, expression in (item.partition("=") for item in parts[1].split(",")):
                value = known[name.strip()] = eval(expression, dict(known)) if expression else value + 1
        elif parts := re.fullmatch(r"typedef struct \{(.*); \} (\w+)", statement):
            fields = [field for some in parts[1].split(";") for field in _variables(some, known)]
            # Without the empty slots, a value for a field that C does not have would be kept in Python.
            known[parts[2]] = type(parts[2], (ctypes.Structure,), {"__slots__": (), "_fields_": fields})
        elif parts := re.fullmatch(r"(?:typedef )?(\w+) (\w+)\((.*)\)", statement):
            arguments = [_variables(one, known, True)[0][1] for one in parts[3].split(",") if one != "void"]
            known[parts[2]] = ctypes.CFUNCTYPE(_NUMBERS[parts[1]], *arguments)
        else:
            raise ValueError(statement)
    return known


def _load() -> tuple[ctypes.CDLL | None, dict[str, Any]]:
    if (path := find()) is None:
        return None, {}
    library = ctypes.CDLL(str(path))
    known = parse((ctypes.c_char_p.in_dll(library, "skew_interface").value or b"").decode())
    functions = {name: kind((name, library)) for name, kind in known.items() if name.startswith("skew_")}
    return library, known | functions


_library, _declarations = _load()
#: All that interface.h declares, under its names. Empty if no kernels were compiled.
c = SimpleNamespace(**_declarations)


@functools.cache
def available() -> tuple[str, ...]:
    """The instruction sets of this processor that there are kernels for, widest first."""
    return () if _library is None else _INSTRUCTION_SETS[: c.skew_instruction_sets()][::-1]


def variant(kind: str, single: bool) -> Any:
    """The function of this type for a precision, PETSc's kind of number and the widest instruction set."""
    name = re.sub("([A-Z])", r"_\1", kind).lower()
    return getattr(c, kind)((f"skew{name}_{32 if single else 64}_{PLANES}_{available()[0]}", _library))


def describe(single: bool) -> str:
    return f"{'single' if single else 'double'} precision; {available()[0]}"
