"""The KSP types: twelve named methods, and Auto."""

from typing import Any

from .._auto.choice import AutoType
from .._methods import craig, lnlq, lslq, lsmr, lsqr, s2cg, s2mr, s3cg, s3lq, s3mr, usymlq, usymqr
from .._setup.named import NamedMethod
from .context import Context


class S3CG(Context):
    """Galerkin method for αI + S with α ≠ 0, and for a definite symmetric part."""

    _type = NamedMethod(s3cg.S3CG)


class S3MR(Context):
    """Minimum residual method for αI + S, and for a definite symmetric part."""

    _type = NamedMethod(s3mr.S3MR)


class S3LQ(Context):
    """Minimum error method for αI + S, and for a definite symmetric part."""

    _type = NamedMethod(s3lq.S3LQ)


class S2CG(Context):
    """Galerkin method for a consistent skew-symmetric system."""

    _type = NamedMethod(s2cg.S2CG)


class S2MR(Context):
    """Minimum residual method for any skew-symmetric system."""

    _type = NamedMethod(s2mr.S2MR)


class CRAIG(Context):
    """Minimum error method for the least-norm solution of any consistent system."""

    _type = NamedMethod(craig.CRAIG)


class LSQR(Context):
    """Minimum residual method for any least-squares problem."""

    _type = NamedMethod(lsqr.LSQR)


class LSMR(Context):
    """MINRES on the normal equations, for any least-squares problem."""

    _type = NamedMethod(lsmr.LSMR)


class LSLQ(Context):
    """SYMMLQ on the normal equations, for any least-squares problem."""

    _type = NamedMethod(lslq.LSLQ)


class LNLQ(Context):
    """SYMMLQ on A Aᵀ y = b, for the least-norm solution of any consistent system."""

    _type = NamedMethod(lnlq.LNLQ)


class USYMLQ(Context):
    """Minimum error method on the Saunders-Simon-Yip process, for a consistent system."""

    _type = NamedMethod(usymlq.USYMLQ)


class USYMQR(Context):
    """Minimum residual method on the Saunders-Simon-Yip process."""

    _type = NamedMethod(usymqr.USYMQR)


class Auto(Context):
    """Whichever route gives a confirmed answer soonest, for any matrix."""

    _type = AutoType()

    def __init__(self, *, precision: str | None = None, **settings: Any) -> None:
        super().__init__(precision=precision, **settings)
