"""The KSP types: twelve named methods, and Auto."""

from typing import Any

from .._methods import craig, lnlq, lslq, lsmr, lsqr, s2cg, s2mr, s3cg, s3lq, s3mr, usymlq, usymqr
from .._methods.base import Method
from .._planning.auto import AutoPlanner
from .context import Context


class S3CG(Context):
    """Galerkin method for αI + S with α ≠ 0, and for a definite symmetric part."""

    _method = s3cg.S3CG


class S3MR(Context):
    """Minimum residual method for αI + S, and for a definite symmetric part."""

    _method = s3mr.S3MR


class S3LQ(Context):
    """Minimum error method for αI + S, and for a definite symmetric part."""

    _method = s3lq.S3LQ


class S2CG(Context):
    """Galerkin method for a consistent skew-symmetric system."""

    _method = s2cg.S2CG


class S2MR(Context):
    """Minimum residual method for any skew-symmetric system."""

    _method = s2mr.S2MR


class CRAIG(Context):
    """Minimum error method for the least-norm solution of any consistent system."""

    _method = craig.CRAIG


class LSQR(Context):
    """Minimum residual method for any least-squares problem."""

    _method = lsqr.LSQR


class LSMR(Context):
    """MINRES on the normal equations, for any least-squares problem."""

    _method = lsmr.LSMR


class LSLQ(Context):
    """SYMMLQ on the normal equations, for any least-squares problem."""

    _method = lslq.LSLQ


class LNLQ(Context):
    """SYMMLQ on A Aᵀ y = b, for the least-norm solution of any consistent system."""

    _method = lnlq.LNLQ


class USYMLQ(Context):
    """Minimum error method on the Saunders-Simon-Yip process, for a consistent system."""

    _method = usymlq.USYMLQ


class USYMQR(Context):
    """Minimum residual method on the Saunders-Simon-Yip process."""

    _method = usymqr.USYMQR


class Auto(Context):
    """Whichever route gives a confirmed answer soonest, for any matrix."""

    _method = Method("Auto", "the route that the matrix's properties favour", "any", s3mr.minimum_residual)

    def __init__(self, *, precision: str | None = None, **settings: Any) -> None:
        super().__init__(precision=precision, **settings)

    def _make_planner(self) -> AutoPlanner:
        return AutoPlanner()
