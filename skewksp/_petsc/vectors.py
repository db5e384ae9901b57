"""Small collective helpers: on Vecs, on numbers, and for the life of PETSc's objects."""

import math
from array import array
from contextlib import ExitStack
from ctypes import byref, c_void_p
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .calls import call, fetch

COMPLEX = np.dtype(PETSc.ScalarType).kind == "c"
EPS = float(np.finfo(PETSc.RealType).eps)
HUGE = float(np.finfo(PETSc.RealType).max)
_T = TypeVar("_T")
_LEAST_SQUARE = float(np.finfo(PETSc.RealType).tiny) / EPS**2


class owned:
    """Destroys a PETSc object on leaving. In parallel, petsc4py would keep a dropped one alive."""

    def __init__(self, item: Any) -> None:
        self._item = item

    def __enter__(self) -> Any:
        return self._item

    def __exit__(self, failure: object, *_: object) -> None:
        self._item.destroy()


class Resources(ExitStack):
    def keep(self, item: _T) -> _T:
        """It is destroyed on leaving."""
        if item is not None:
            self.callback(item.destroy)  # type: ignore[attr-defined]
        return item


class destroyed_on_failure(owned):
    """For an object that an exception would leave half set up."""

    def __exit__(self, failure: object, *_: object) -> None:
        if failure:
            self._item.destroy()


def dot(x: PETSc.Vec, y: PETSc.Vec) -> float:
    """The real inner product Re(yᴴx), under which a skew-Hermitian matrix is skew-symmetric."""
    return float(x.dot(y).real)


def norm(x: PETSc.Vec) -> float:
    """The 2-norm. Vec.norm is avoided: it answers from a cache, which may be valid on some ranks only."""
    square = x.dot(x).real
    return math.sqrt(square) if _LEAST_SQUARE < square < HUGE else length_of(x.comm, x.array_r)


@np.errstate(all="ignore")
def length_of(comm: PETSc.Comm, values: np.ndarray, factors: np.ndarray | float = 1.0) -> float:
    """The 2-norm of all ranks' values times their factors, also where squares overflow or vanish."""
    values = values * factors
    (square,) = total(comm, np.vdot(values, values).real)
    if _LEAST_SQUARE < square < HUGE:
        return math.sqrt(square)
    magnitudes = np.abs(values)
    _, peak = extremes(comm, magnitudes)
    if not 0 < peak < math.inf:
        return max(peak, 0.0)
    magnitudes /= peak
    return peak * math.sqrt(total(comm, magnitudes @ magnitudes)[0])


def _reduce(comm: PETSc.Comm, values: tuple[Any, ...], operation: MPI.Op) -> list[float]:
    numbers = array("d", values)
    if comm.size > 1:
        comm.tompi4py().Allreduce(MPI.IN_PLACE, (numbers, MPI.DOUBLE), operation)
    return numbers.tolist()


def total(comm: PETSc.Comm, *values: Any) -> list[float]:
    """Each number's sum over the ranks."""
    return _reduce(comm, values, MPI.SUM)


def largest(comm: PETSc.Comm, *values: Any) -> list[float]:
    """Each number's maximum over the ranks."""
    return _reduce(comm, values, MPI.MAX)


def anywhere(comm: PETSc.Comm, condition: object) -> bool:
    """Whether it holds on some rank."""
    return bool(_reduce(comm, (bool(condition),), MPI.MAX)[0] if comm.size > 1 else condition)


def extremes(comm: PETSc.Comm, values: np.ndarray) -> tuple[float, float]:
    """The least and the greatest of all ranks' values. A NaN makes both infinite."""
    low = values.min(initial=math.inf)
    high = values.max(initial=-math.inf)
    low, high = largest(comm, *((math.inf, math.inf) if math.isnan(low) else (-low, high)))
    return -low, high


def randomise(x: PETSc.Vec, seed: int) -> PETSc.Vec:
    """Fills x with repeatable values of mean 0, uniform in each real component."""
    values = x.getArray().view(PETSc.RealType)
    np.random.default_rng([seed, x.comm.rank]).random(out=values, dtype=values.dtype)
    values -= 0.5
    return x


def filled(template: PETSc.Vec, values: np.ndarray | float) -> PETSc.Vec:
    """A new Vec with these local values."""
    vec = template.duplicate()
    vec.getArray()[:] = values
    return vec


def spread(comm: PETSc.Comm, values: np.ndarray) -> float:
    """The greatest of all ranks' positive values over the least."""
    low, high = largest(comm, -values.min(initial=math.inf, where=values > 0), values.max(initial=0.0))
    return max(high / -low, 1.0)


def is_plain(vec: PETSc.Vec) -> bool:
    """Whether the Vec is one array in host memory, with no room for ghost values."""
    if vec.getType() != "mpi":
        return vec.getType() == "seq"
    handle = c_void_p(vec.handle)
    local = c_void_p()
    call("VecGhostGetLocalForm", handle, byref(local))
    ghosted = bool(local.value)
    call("VecGhostRestoreLocalForm", handle, byref(local))
    return not ghosted


def vec_like(template: PETSc.Vec, array: np.ndarray) -> PETSc.Vec:
    """A Vec on the array, with the layout and the DM of a plain one."""
    vec = PETSc.Vec().createWithArray(array, template.getSizes(), template.getBlockSize(), template.comm)
    if dm := fetch("VecGetDM", c_void_p, c_void_p(template.handle)):
        call("VecSetDM", c_void_p(vec.handle), c_void_p(dm))
    return vec
