"""The -ksp_skew_* options, which are also the solvers' keyword arguments and attributes."""

from __future__ import annotations

import dataclasses
import math
import numbers
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from .._auto.forced import FORCED
from .._errors import UsageError
from .._setup.settings import Settings

_BOOLEANS = {"": True, **dict.fromkeys(("true", "yes", "on", "1"), True)}
_BOOLEANS.update(dict.fromkeys(("false", "no", "off", "0"), False))


class _Type(NamedTuple):
    takes: str
    parse: Callable[[str], Any]
    allows: Callable[[Any], bool]


_FLAG = _Type("true or false", lambda text: _BOOLEANS[text.lower()], lambda v: v in (False, True, np.True_))
_NUMBER = _Type(
    "a number, 0 or more", float, lambda v: isinstance(v, numbers.Real) and 0 <= float(v) < math.inf
)
_KERNELS = _Type("auto, fused or portable", str.lower, lambda v: v in ("auto", "fused", "portable"))
_PRECISION = _Type("double or mixed", str.lower, lambda v: v in (None, "double", "mixed"))
_ROUTES = "auto", *FORCED
_ROUTE = _Type(f"{', '.join(_ROUTES[:-1])} or {_ROUTES[-1]}", str.lower, lambda v: v in _ROUTES)
_VECTOR = _Type(
    "the name of a PETSc binary file (in Python also a Vec)",
    str,
    lambda v: (
        v is None or isinstance(v, PETSc.Vec) or hasattr(v, "__fspath__") or (isinstance(v, str) and v != "")
    ),
)

_OPTIONS = {
    "kernels": (_KERNELS, "Which kernels to use"),
    "precision": (_PRECISION, "Whether the cycles run in single precision"),
    "route": (_ROUTE, "The only route that Auto takes"),
    "factor_memory": (_NUMBER, "The MB that a factorisation of Auto's may take on each rank"),
    "check": (_FLAG, "Test the operator's structure at set-up"),
    "monitor_error": (_FLAG, "Print the error and its bound at each iteration"),
    "exact_solution": (_VECTOR, "The exact solution, for the error monitor"),
    "transfer": (_FLAG, "An LQ method returns the Galerkin point where its residual is smaller"),
    "error_rtol": (_NUMBER, "Stop once the error bound, relative to the solution's norm, is below this"),
    "error_atol": (_NUMBER, "Stop once the error bound is below this"),
}


#: Gives those of all settings.
values_of = operator.attrgetter(*(field.name for field in dataclasses.fields(Settings)))


def _refusal(name: str, prefix: str, value: Any) -> UsageError:
    return UsageError(f"-{prefix}ksp_skew_{name} takes {_OPTIONS[name][0].takes}, not {value!r}")


def validate(settings: Settings, prefix: str = "") -> None:
    for name, (kind, _) in _OPTIONS.items():
        if not kind.allows(getattr(settings, name)):
            raise _refusal(name, prefix, getattr(settings, name))
    for name, expected in ("symmetric_part", PETSc.Mat), ("c", PETSc.Vec):
        if not isinstance(getattr(settings, name), expected | None):
            raise UsageError(
                f"{name} takes a PETSc {expected.__name__}, not {type(getattr(settings, name)).__name__}"
            )


def read(settings: Settings, prefix: str) -> None:
    """Takes over the options that are in PETSc's database."""
    database = PETSc.Options(prefix)
    for name, (kind, _) in _OPTIONS.items():
        if database.hasName(f"ksp_skew_{name}"):
            text = database.getString(f"ksp_skew_{name}", "")
            try:
                value = kind.parse(text)
            except (KeyError, ValueError):
                raise _refusal(name, prefix, text) from None
            if not kind.allows(value):
                raise _refusal(name, prefix, text)
            setattr(settings, name, value)


def help_text(settings: Settings, prefix: str, method: str) -> str:
    lines = [f"  skewksp.{method} options:"]
    for name, (kind, meaning) in _OPTIONS.items():
        value = getattr(settings, name)
        shown = str(value).lower() if isinstance(value, bool) else "none" if value is None else value
        lines.append(f"  -{prefix}ksp_skew_{name} <{shown}>: {meaning} ({kind.takes})")
    lines.append(f"  -{prefix}skew_sym_ksp_*, -{prefix}skew_sym_pc_*: The solver for a symmetric part H")
    if method == "Auto":
        lines.append(f"  -{prefix}skew_fallback_ksp_*: PETSc's solver, on the routes that take one")
        lines.append(f"  -{prefix}skew_direct_*: The PC of the factorisation")
    return "\n".join(lines)
