"""The application's PC as the solvers see it: what it is made of, and whether it works on all ranks."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from petsc4py import PETSc

from .. import _petsc
from .._errors import Breakdown, Unusable
from .._petsc.vectors import norm, owned, randomise
from . import deferred_pc
from .deferred_pc import INCOMPLETE

#: The types that apply a PC to blocks of the matrix, and are as good as that.
BLOCKS = "bjacobi", "asm"
USER_DEFINED = "shell", "python"
#: What an options file may hold for no particular reason.
WEAKER_THAN_ILU = "none", "jacobi", "pbjacobi", "sor", "eisenstat", "mat"
_SMOOTHERS = (None, *WEAKER_THAN_ILU, *INCOMPLETE)
#: These fail in their set-up or not at all, so they need not be applied on trial.
_DEPENDABLE = ("none", *INCOMPLETE, "lu", "cholesky", *BLOCKS, "gamg", "hypre")
_SEEN = "skewksp.set_up"


class Makeup(NamedTuple):
    """What tells one PC from another, on this rank. Deferring a PC does not change it."""

    kind: str | None
    #: The levels of fill, or which object a Python context is.
    detail: int = 0
    #: For a type in BLOCKS, the type of each block's KSP, and its PC.
    blocks: tuple[tuple[str, Any], ...] = ()

    def has(self, kind: str) -> bool:
        return self.kind == kind or any(block.has(kind) for _, block in self.blocks)

    @property
    def is_strong(self) -> bool:
        """Whether it is more than a smoother, as multigrid, LU, or ILU with fill are."""
        if self.kind in BLOCKS:
            return any(solver != "preonly" or block.is_strong for solver, block in self.blocks)
        return self.kind not in _SMOOTHERS or self.detail > 0


def makeup(pc: PETSc.PC, blocks: bool = True) -> Makeup:
    """With `blocks`, a PC that has such is set up so far that they exist. Collective."""
    kind = pc.getType()
    if kind == "python":
        context = deferred_pc.deferred(pc)
        return Makeup(context.kind, context.levels) if context else Makeup(kind, id(pc.getPythonContext()))
    if kind in INCOMPLETE:
        return Makeup(kind, _petsc.factor_levels(pc))
    if kind in BLOCKS and blocks:
        pc.setUp()
        solvers = _petsc.sub_solvers(pc)
        return Makeup(
            kind, 0, tuple([(ksp.getType(), makeup(with_type(ksp.getPC()), False)) for ksp in solvers])
        )
    return Makeup(kind)


def with_type(pc: PETSc.PC) -> PETSc.PC:
    """A PC without a type gets the one that its set-up would give it."""
    if pc.getType() is None:
        pc.setType(_petsc.default_type(pc))
    return pc


class ApplicationPC(NamedTuple):
    pc: PETSc.PC
    makeup: Makeup
    #: Whether PETSc has chosen it, and not the application.
    is_default: bool
    #: To be called before it is applied, within a solve. It raises Unusable if the PC does not work.
    claim: Callable[[], None]
    #: For a named method that has found it to be of no use, with the cause.
    refuse: Callable[[str], None]


def _first_failure(comm: PETSc.Comm, mine: str | None) -> str | None:
    return comm.tompi4py().allreduce(mine, lambda a, b: a or b) if comm.size > 1 else mine


def _failure_in(pc: PETSc.PC, parts: bool) -> str | None:
    """The ranks compare notes after each PC, since the next one's set-up may wait for all of them."""
    if pc.getType() == "python" and pc.getPythonContext() is None:
        return "it has no Python context"  # a debugging build would not survive the error
    if pc.getType() == "tfs" and pc.comm.size & (pc.comm.size - 1):
        return "it needs a power of two of ranks"  # after that error it crashes when it is destroyed
    failure = _first_failure(pc.comm, _petsc.failure_of(pc.setUp))
    if failure or not parts:
        return failure
    # A solver of ours inside it knows best what to do with its own PC.
    failures = (_failure_in(part, True) for part in _petsc.sub_pcs(pc, but_for="python"))
    return _first_failure(pc.comm, next(filter(None, failures), None))


def sets_up(pc: PETSc.PC) -> bool:
    """Tries PCSetUp, which leaves the parts alone."""
    return not _failure_in(pc, parts=False)


def set_up(pc: PETSc.PC, and_apply: bool) -> None:
    """Sets up a PC and its parts, or raises Unusable on all ranks. It calls no KSPSetUp, since a failure in
    that would leave PETSc's count of nested solves raised."""
    reused = pc.getAttr(_SEEN) and _petsc.is_reused(pc)  # its parts do not know of that
    if failure := _failure_in(pc, parts=not reused):
        raise Unusable(f"PETSc cannot set it up ({failure})")
    pc.setAttr(_SEEN, True)
    if and_apply and pc.getType() not in _DEPENDABLE:
        with owned(pc.getOperators()[1].createVecRight()) as template:
            apply_once(pc, template)


def apply_once(pc: PETSc.PC, template: PETSc.Vec) -> None:
    """Raises Unusable or Breakdown for a PC that is set up but does not work."""
    with owned(randomise(template.duplicate(), 9)) as z, owned(z.duplicate()) as w:
        if failure := _first_failure(pc.comm, _petsc.failure_of(lambda: pc.apply(z, w))):
            raise Unusable(f"PETSc cannot apply it ({failure})")
        length = norm(w)
    if not math.isfinite(length):
        raise Breakdown(_petsc.Reason.PC_FAILED)
    if not length:
        raise Unusable("it gives zeros")
