"""The application's PC as the solvers see it: what it is made of, and whether it works on all ranks."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from petsc4py import PETSc

from .._errors import Breakdown, Unusable
from .._petsc.errors import first_failure, first_text
from .._petsc.factor_settings import FACTORISATIONS, INCOMPLETE, factor_levels
from .._petsc.ksp import Reason, has_operators, skip_pc_options
from .._petsc.pc import default_type, is_reused, sub_pcs, sub_solvers
from .._petsc.vectors import norm, owned, randomise
from . import deferred_pc

#: The types that apply a PC to blocks of the matrix, and are as good as that.
BLOCKS = "bjacobi", "asm"
USER_DEFINED = "shell", "python"
#: What an options file may hold for no particular reason.
WEAKER_THAN_ILU = "none", "jacobi", "pbjacobi", "sor", "eisenstat", "mat"
_SMOOTHERS = (None, *WEAKER_THAN_ILU, *INCOMPLETE)
#: These fail in their set-up or not at all, so they need not be applied on trial.
_DEPENDABLE = ("none", *FACTORISATIONS, *BLOCKS, "gamg", "hypre")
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
        if context is None:
            return Makeup(kind, id(pc.getPythonContext()))
        return Makeup(context.kind, context.settings.get("Levels", 0))
    if kind in INCOMPLETE:
        return Makeup(kind, factor_levels(pc))
    if kind in BLOCKS and blocks:
        pc.setUp()
        parts = [(ksp.getType(), makeup(with_type(ksp.getPC()), False)) for ksp in sub_solvers(pc)]
        return Makeup(kind, 0, tuple(parts))
    return Makeup(kind)


def with_type(pc: PETSc.PC) -> PETSc.PC:
    """A PC without a type gets the one that its set-up would give it."""
    if pc.getType() is None:
        pc.setType(default_type(pc))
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
    #: Itself, or those of its parts that are deferred.
    deferred: Sequence[PETSc.PC]


def own_failure(pc: PETSc.PC) -> str | None:
    """Tries PCSetUp, and leaves the parts alone. Collective."""
    kind = pc.getType()
    if kind == "python" and pc.getPythonContext() is None:
        return "it has no Python context"  # a debugging build would not survive the error
    if kind == "tfs" and pc.comm.size & (pc.comm.size - 1):
        return "it needs a power of two of ranks"  # after that error it crashes when it is destroyed
    (inner,) = sub_solvers(pc) if kind in ("ksp", "redundant") else (None,)
    if inner is None or has_operators(inner.handle):
        return first_failure(pc.comm, pc.setUp)
    # These call KSPSetUp, and an error in that would leave PETSc's count of nested solves raised.
    if kind == "ksp":
        inner.setOperators(*pc.getOperators())
    inner.setFromOptions()
    part = inner.getPC()
    skip_pc_options(inner, True)
    try:
        if deferred_pc.type_of(part) in FACTORISATIONS:
            deferred_pc.defer(part, reads_options=True)
        return first_failure(pc.comm, pc.setUp)
    finally:
        deferred_pc.resume(part)
        skip_pc_options(inner, False)


def _failure_in(pc: PETSc.PC, parts: bool) -> str | None:
    """The ranks compare notes after each PC, since the next one's set-up may wait for all of them."""
    failure = own_failure(pc)
    if not failure and (context := deferred_pc.deferred(pc)):
        return first_failure(pc.comm, lambda: context.real(pc))
    if failure or not parts:
        return failure
    # A solver of ours inside it knows best what to do with its own PC.
    failures = (_failure_in(part, True) for part in sub_pcs(pc, but_for="python"))
    return first_text(pc.comm, next(filter(None, failures), None))


def set_up(pc: PETSc.PC, and_apply: bool) -> None:
    """Sets up a PC and its parts, or raises Unusable on all ranks. It calls no KSPSetUp, since a failure in
    that would leave PETSc's count of nested solves raised."""
    reused = pc.getAttr(_SEEN) and is_reused(pc)  # its parts do not know of that
    if failure := _failure_in(pc, parts=not reused):
        raise Unusable(f"PETSc cannot set it up ({failure})")
    pc.setAttr(_SEEN, True)
    if and_apply and deferred_pc.type_of(pc) not in _DEPENDABLE:
        with owned(pc.getOperators()[1].createVecRight()) as template:
            apply_once(pc, template)


def apply_once(pc: PETSc.PC, template: PETSc.Vec) -> None:
    """Raises Unusable or Breakdown for a PC that is set up but does not work."""
    with owned(randomise(template.duplicate(), 9)) as z, owned(z.duplicate()) as w:
        if failure := first_failure(pc.comm, lambda: pc.apply(z, w)):
            raise Unusable(f"PETSc cannot apply it ({failure})")
        length = norm(w)
    if not math.isfinite(length):
        raise Breakdown(Reason.PC_FAILED)
    if not length:
        raise Unusable("it gives zeros")
