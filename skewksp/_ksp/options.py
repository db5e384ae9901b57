"""The -ksp_skew_* options, which are also the solvers' keyword arguments and attributes."""

import dataclasses
import operator
import os
from collections.abc import Callable
from contextlib import suppress
from math import inf
from numbers import Real
from typing import Any, NamedTuple

from petsc4py import PETSc

from .._auto.routes import ROUTES
from .._errors import UsageError
from .._setup.inputs import Settings

_BOOLEANS = {"": True, **dict.fromkeys(("true", "yes", "on", "1"), True)}
_BOOLEANS.update(dict.fromkeys(("false", "no", "off", "0"), False))


class Option(NamedTuple):
    """The methods take its full name, with the prefix."""

    #: For -help: what it is for, and what it takes.
    meaning: str
    takes: str
    parse: Callable[[str], Any]
    allows: Callable[[Any], bool]

    def require(self, name: str, value: Any) -> None:
        if not self.allows(value):
            raise UsageError(f"-{name} takes {self.takes}, not {value!r}")

    def read(self, name: str, default: Any) -> Any:
        """The value in PETSc's database, if there is one."""
        if not PETSc.Options().hasName(name):
            return default
        text = PETSc.Options().getString(name, "")
        with suppress(KeyError, ValueError):
            if self.allows(value := self.parse(text)):
                return value
        raise UsageError(f"-{name} takes {self.takes}, not {text!r}")

    def help_line(self, name: str, value: Any) -> str:
        shown = str(value).lower() if isinstance(value, bool | None) else value
        return f"  -{name} <{shown}>: {self.meaning} ({self.takes})"


def number(meaning: str) -> Option:
    return Option(
        meaning, "a number, 0 or more", float, lambda v: isinstance(v, Real) and 0 <= float(v) < inf
    )


def _flag(meaning: str) -> Option:
    return Option(meaning, "true or false", lambda t: _BOOLEANS[t.lower()], lambda v: v in (False, True))


def _one_of(meaning: str, *names: str, also: tuple[None, ...] = ()) -> Option:
    return Option(meaning, f"{', '.join(names[:-1])} or {names[-1]}", str.lower, lambda v: v in names + also)


_OPTIONS = {
    "kernels": _one_of("Which kernels to use", "auto", "fused", "portable"),
    "precision": _one_of("Whether the cycles run in single precision", "double", "mixed", also=(None,)),
    "route": _one_of("The only route that Auto takes", "auto", *ROUTES),
    "factor_memory": number("The MB that a factorisation of Auto's may take on each rank"),
    "check": _flag("Test the operator's structure at set-up"),
    "monitor_error": _flag("Print the error and its bound at each iteration"),
    "exact_solution": Option(
        "The exact solution, for the error monitor",
        "the name of a PETSc binary file (in Python also a Vec)",
        str,
        lambda v: isinstance(v, PETSc.Vec | os.PathLike | None) or (isinstance(v, str) and v != ""),
    ),
    "transfer": _flag("An LQ method returns the Galerkin point where its residual is smaller"),
    "error_rtol": number("Stop once the error bound, relative to the solution's norm, is below this"),
    "error_atol": number("Stop once the error bound is below this"),
}
#: Gives those of all settings.
values_of = operator.attrgetter(*(field.name for field in dataclasses.fields(Settings)))


def validate(settings: Settings, prefix: str = "") -> None:
    for name, option in _OPTIONS.items():
        option.require(f"{prefix}ksp_skew_{name}", getattr(settings, name))
    for name, expected in ("symmetric_part", PETSc.Mat), ("c", PETSc.Vec):
        if not isinstance(value := getattr(settings, name), expected | None):
            raise UsageError(f"{name} takes a PETSc {expected.__name__}, not {type(value).__name__}")


def read(settings: Settings, prefix: str) -> None:
    """Takes over the options that are in PETSc's database."""
    for name, option in _OPTIONS.items():
        setattr(settings, name, option.read(f"{prefix}ksp_skew_{name}", getattr(settings, name)))


def help_text(settings: Settings, prefix: str, method: str) -> str:
    lines = [f"  skewksp.{method} options:"]
    for name, option in _OPTIONS.items():
        lines.append(option.help_line(f"{prefix}ksp_skew_{name}", getattr(settings, name)))
    lines.append(f"  -{prefix}skew_sym_ksp_*, -{prefix}skew_sym_pc_*: The solver for a symmetric part H")
    if method == "Auto":
        lines.append(f"  -{prefix}skew_fallback_ksp_*: PETSc's solver, on the routes that take one")
        lines.append(f"  -{prefix}skew_direct_*: The PC of the factorisation")
        lines.append(f"  -{prefix}skew_schur_*: The multigrid for a wave's reduced system")
    return "\n".join(lines)
