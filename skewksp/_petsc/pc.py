"""Looks into a PC, and into the solvers that it is made of."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_int, c_void_p

from petsc4py import PETSc

from .calls import Int, call, exists, fetch, lock, wrapper
from .mat import MULT_TRANSPOSE, SOLVE_TRANSPOSE, offers
from .vectors import owned

_BLOCKS = {"bjacobi": "PCBJacobiGetSubKSP", "asm": "PCASMGetSubKSP", "gasm": "PCGASMGetSubKSP"}
_SINGLE = {"ksp": "PCKSPGetKSP", "redundant": "PCRedundantGetKSP"}
_MULTIGRID = ("mg", "gamg", "hmg")
#: The types that are made of other PCs.
COMPOSED = ("composite", "fieldsplit", *_BLOCKS, *_SINGLE, *_MULTIGRID)
_ZERO_PIVOT = 2  # PC_FACTOR_NUMERIC_ZEROPIVOT
_SCHUR = 4  # PC_COMPOSITE_SCHUR; the later kinds have no transpose either
#: The types whose transpose is sound if they have one. Those of sor, hypre and ml, for example, are not.
MAY_TRANSPOSE = (
    *("none", "jacobi", "pbjacobi", "vpbjacobi", "ilu", "icc", "lu", "cholesky", "qr", "svd", "mat"),
    *("shell", "python", "bddc", *COMPOSED),
)


def sub_solvers(pc: PETSc.PC) -> list[PETSc.KSP]:
    """This rank's KSPs inside a PC that has been set up."""
    kind = pc.getType()
    if kind in _BLOCKS:
        count, array = Int(), ctypes.POINTER(c_void_p)()
        call(_BLOCKS[kind], c_void_p(pc.handle), byref(count), None, byref(array))
        return list(map(wrapper("KSP"), array[: count.value]))
    if kind in _SINGLE:
        return [wrapper("KSP")(fetch(_SINGLE[kind], c_void_p, c_void_p(pc.handle)))]
    if kind in _MULTIGRID:
        return list(map(pc.getMGSmoother, range(pc.getMGLevels())))
    return pc.getFieldSplitSubKSP() if kind == "fieldsplit" else []


def sub_pcs(pc: PETSc.PC, but_for: str = "") -> list[PETSc.PC]:
    """This rank's PCs inside one that has been set up, but for those of KSPs of this type."""
    if pc.getType() == "composite":
        count = fetch("PCCompositeGetNumberPC", Int, c_void_p(pc.handle))
        return list(map(pc.getCompositePC, range(count)))
    return [ksp.getPC() for ksp in sub_solvers(pc) if ksp.getType() != but_for]


def forget_zero_pivots(pc: PETSc.PC) -> None:
    """An incomplete factorisation that has met one would not be made again, not even for new values."""
    if pc.getType() in ("ilu", "icc") and has_failed(pc):
        call("MatFactorClearError", c_void_p(pc.getFactorMatrix().handle))
    for part in sub_pcs(pc, but_for="python"):
        forget_zero_pivots(part)


def is_reused(pc: PETSc.PC) -> bool:
    return bool(fetch("PCGetReusePreconditioner", c_int, c_void_p(pc.handle)))


def has_ordering(name: str) -> bool:
    """Whether this build can order a matrix in that way."""
    found, orderings = c_void_p(), c_void_p()
    call("MatOrderingRegisterAll")
    call("MatGetOrderingList", byref(orderings))
    call("PetscFunctionListFind_Private", orderings, name.encode(), byref(found))
    return bool(found.value)


def lu_ordering() -> str:
    """For PETSc's own LU. Minimum degree has a third fewer entries than its dissection, and is quicker."""
    return "amd" if has_ordering("amd") else "nd"


def has_failed(pc: PETSc.PC) -> bool:
    """On this rank, as with a zero pivot."""
    name = "PCGetFailedReasonRank" if exists("PCGetFailedReasonRank") else "PCGetFailedReason"
    return bool(fetch(name, c_int, c_void_p(pc.handle)))


def set_failure(pc: PETSc.PC, failed: bool) -> None:
    """As a zero pivot. A solver around the PC's KSP takes it for that KSP's failure."""
    call("PCSetFailedReason", c_void_p(pc.handle), c_int(_ZERO_PIVOT if failed else 0))


def default_type(pc: PETSc.PC) -> str:
    """The type that PETSc would give a PC with these operators."""
    with owned(PETSc.PC().create(pc.comm)) as other:
        other.setOptionsPrefix("skewksp_without_options_")
        other.setOperators(*pc.getOperators())
        other.setFromOptions()
        return other.getType()


@contextmanager
def outside_pc_hooks(ksp: PETSc.KSP) -> Iterator[None]:
    """Within a solve: undoes the PC's preSolve, and does it again at the end."""
    b = c_void_p(ksp.getRhs().handle)
    nonzero = ksp.getInitialGuessNonzero()

    def run(hook: str) -> None:
        lock(b, False)
        call(hook, c_void_p(ksp.getPC().handle), c_void_p(ksp.handle))
        lock(b, True)

    run("PCPostSolve")
    try:
        yield
    finally:
        ksp.setInitialGuessNonzero(True)  # so that it takes x along
        run("PCPreSolve")
        ksp.setInitialGuessNonzero(nonzero)


def has_transpose(whole: PETSc.PC) -> bool:
    """Whether this rank's share of a PC, which is known to work, can be applied transposed. Collective."""
    pc = c_void_p(whole.handle)
    kind = whole.getType()
    whole.setUp()  # the application may have reset it
    if kind not in MAY_TRANSPOSE or not fetch("PCApplyTransposeExists", c_int, pc):
        return False
    if kind == "python":
        return getattr(whole.getPythonContext(), "applyTranspose", None) is not None
    if kind in ("ilu", "lu", "qr"):
        return offers(fetch("PCFactorGetMatrix", c_void_p, pc), SOLVE_TRANSPOSE)
    if kind == "mat":
        return offers(fetch("PCGetOperators", c_void_p, pc, None), MULT_TRANSPOSE)
    if kind == "fieldsplit" and fetch("PCFieldSplitGetType", c_int, pc) >= _SCHUR:
        return False
    return False not in [has_transpose(part) for part in sub_pcs(whole)]


def take_over(source: PETSc.PC, target: PETSc.PC) -> None:
    """Copies what a KSP passes on to its PC."""
    target.setOperators(*source.getOperators())
    if source.getOptionsPrefix() != target.getOptionsPrefix():
        target.setOptionsPrefix(source.getOptionsPrefix())
    target.setTabLevel(source.getTabLevel())
    if dm := fetch("PCGetDM", c_void_p, c_void_p(source.handle)):
        call("PCSetDM", c_void_p(target.handle), c_void_p(dm))
