"""PETSc solvers for skew-symmetric and shifted skew-symmetric linear systems.

Run an existing application with ``-ksp_type python -ksp_python_type skewksp.S3LQ``.
"""

# ruff: noqa: F405
import importlib
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import processes
    from ._ksp.monitor import ErrorMonitor
    from ._ksp.solvers import *  # noqa: F403
    from ._ksp.splitting import Splitting
    from ._shifts import solve_shifts

from ._errors import UsageError

__version__ = "0.5.0"
__all__ = [
    "CRAIG",
    "LNLQ",
    "LSLQ",
    "LSMR",
    "LSQR",
    "S2CG",
    "S2MR",
    "S3CG",
    "S3LQ",
    "S3MR",
    "USYMLQ",
    "USYMQR",
    "Auto",
    "ErrorMonitor",
    "Splitting",
    "UsageError",
    "processes",
    "solve_shifts",
]
_TYPES = __all__[: __all__.index("ErrorMonitor")]
_MODULES = {"ErrorMonitor": "._ksp.monitor", "Splitting": "._ksp.splitting", "solve_shifts": "._shifts"}


def __getattr__(name: str) -> Any:
    # Importing petsc4py.PETSc starts PETSc. Waiting lets a program call petsc4py.init(sys.argv) first.
    if sys._getframe().f_back is None and not name.startswith("__"):  # PETSc asks, in a C or Fortran host
        host = importlib.import_module("._host", __name__)
        host.require_one_petsc()
        if name not in __all__:
            host.complain(
                f"skewksp has no type {name}; -ksp_python_type takes skewksp. and one of "
                f"{', '.join(_TYPES)}, and -pc_python_type takes skewksp.Splitting"
            )
    if name not in __all__:
        raise AttributeError(f"module 'skewksp' has no attribute {name!r}; it has {', '.join(__all__)}")
    if name == "processes":
        return importlib.import_module(".processes", __name__)
    module = _MODULES.get(name, "._ksp.solvers")
    return getattr(importlib.import_module(module, __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
