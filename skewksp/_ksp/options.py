"""The -ksp_skew_* options, which are also the solvers' keyword arguments and attributes."""

import dataclasses
import math
import numbers
import operator
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from .._auto.routes import ROUTES
from .._errors import UsageError
from .._setup.inputs import Settings

_BOOLEANS = {"": True, **dict.fromkeys(("true", "yes", "on", "1"), True)}
_BOOLEANS.update(dict.fromkeys(("false", "no", "off", "0"), False))


class _Type(NamedTuple):
    takes: str
    parse: Callable[[str], Any]
    allows: Callable[[Any], bool]


_FLAG = _Type("true or false", lambda text: _BOOLEANS[text.lower()], lambda v: v in (False, True, np.True_))
NUMBER = _Type(
    "a number, 0 or more", float, lambda v: isinstance(v, numbers.Real) and 0 <= float(v) < math.inf
)
_VECTOR = _Type(
    "the name of a PETSc binary file (in Python also a Vec)",
    str,
    lambda v: isinstance(v, PETSc.Vec | os.PathLike | None) or (isinstance(v, str) and v != ""),
)


def _one_of(*names: str, also: tuple[None, ...] = ()) -> _Type:
    return _Type(f"{', '.join(names[:-1])} or {names[-1]}", str.lower, lambda v: v in (*names, *also))


_OPTIONS = {
    "kernels": (_one_of("auto", "fused", "portable"), "Which kernels to use"),
    "precision": (_one_of("double", "mixed", also=(None,)), "Whether the cycles run in single precision"),
    "route": (_one_of("auto", *ROUTES), "The only route that Auto takes"),
    "factor_memory": (NUMBER, "The MB that a factorisation of Auto's may take on each rank"),
    "check": (_FLAG, "Test the operator's structure at set-up"),
    "monitor_error": (_FLAG, "Print the error and its bound at each iteration"),
    "exact_solution": (_VECTOR, "The exact solution, for the error monitor"),
    "transfer": (_FLAG, "An LQ method returns the Galerkin point where its residual is smaller"),
    "error_rtol": (NUMBER, "Stop once the error bound, relative to the solution's norm, is below this"),
    "error_atol": (NUMBER, "Stop once the error bound is below this"),
}
#: Gives those of all settings.
values_of = operator.attrgetter(*(field.name for field in dataclasses.fields(Settings)))


def _refusal(kind: _Type, option: str, value: Any) -> UsageError:
    return UsageError(f"-{option} takes {kind.takes}, not {value!r}")


def require(kind: _Type, option: str, value: Any) -> None:
    if not kind.allows(value):
        raise _refusal(kind, option, value)


def value_of(kind: _Type, option: str, default: Any) -> Any:
    """That in PETSc's database, if there is one."""
    database = PETSc.Options()
    if not database.hasName(option):
        return default
    text = database.getString(option, "")
    try:
        value = kind.parse(text)
    except (KeyError, ValueError):
        raise _refusal(kind, option, text) from None
    if not kind.allows(value):
        raise _refusal(kind, option, text)
    return value


def help_line(kind: _Type, option: str, value: Any, meaning: str) -> str:
    shown = str(value).lower() if isinstance(value, bool) else "none" if value is None else value
    return f"  -{option} <{shown}>: {meaning} ({kind.takes})"


def validate(settings: Settings, prefix: str = "") -> None:
    for name, (kind, _) in _OPTIONS.items():
        require(kind, f"{prefix}ksp_skew_{name}", getattr(settings, name))
    for name, expected in ("symmetric_part", PETSc.Mat), ("c", PETSc.Vec):
        if not isinstance(value := getattr(settings, name), expected | None):
            raise UsageError(f"{name} takes a PETSc {expected.__name__}, not {type(value).__name__}")


def read(settings: Settings, prefix: str) -> None:
    """Takes over the options that are in PETSc's database."""
    for name, (kind, _) in _OPTIONS.items():
        setattr(settings, name, value_of(kind, f"{prefix}ksp_skew_{name}", getattr(settings, name)))


def help_text(settings: Settings, prefix: str, method: str) -> str:
    lines = [f"  skewksp.{method} options:"]
    for name, (kind, meaning) in _OPTIONS.items():
        lines.append(help_line(kind, f"{prefix}ksp_skew_{name}", getattr(settings, name), meaning))
    lines.append(f"  -{prefix}skew_sym_ksp_*, -{prefix}skew_sym_pc_*: The solver for a symmetric part H")
    if method == "Auto":
        lines.append(f"  -{prefix}skew_fallback_ksp_*: PETSc's solver, on the routes that take one")
        lines.append(f"  -{prefix}skew_direct_*: The PC of the factorisation")
        lines.append(f"  -{prefix}skew_schur_*: The multigrid for a wave's reduced system")
    return "\n".join(lines)
