"""The KSP types: twelve named methods, and Auto."""

from typing import Any

from .._auto.choice import AutoType
from .._methods import craig, lnlq, lslq, lsmr, lsqr, s2cg, s2mr, s3cg, s3lq, s3mr, usymlq, usymqr
from .._setup.named import NamedMethod
from .context import Context


class S3CG(Context, solver=NamedMethod(s3cg.S3CG)):
    """Galerkin method for αI + S with α ≠ 0, and for a definite symmetric part."""


class S3MR(Context, solver=NamedMethod(s3mr.S3MR)):
    """Minimum residual method for αI + S, and for a definite symmetric part."""


class S3LQ(Context, solver=NamedMethod(s3lq.S3LQ)):
    """Minimum error method for αI + S, and for a definite symmetric part."""


class S2CG(Context, solver=NamedMethod(s2cg.S2CG)):
    """Galerkin method for a consistent skew-symmetric system."""


class S2MR(Context, solver=NamedMethod(s2mr.S2MR)):
    """Minimum residual method for any skew-symmetric system."""


class CRAIG(Context, solver=NamedMethod(craig.CRAIG)):
    """Minimum error method for the least-norm solution of any consistent system."""


class LSQR(Context, solver=NamedMethod(lsqr.LSQR)):
    """Minimum residual method for any least-squares problem."""


class LSMR(Context, solver=NamedMethod(lsmr.LSMR)):
    """MINRES on the normal equations, for any least-squares problem."""


class LSLQ(Context, solver=NamedMethod(lslq.LSLQ)):
    """SYMMLQ on the normal equations, for any least-squares problem."""


class LNLQ(Context, solver=NamedMethod(lnlq.LNLQ)):
    """SYMMLQ on A Aᵀ y = b, for the least-norm solution of any consistent system."""


class USYMLQ(Context, solver=NamedMethod(usymlq.USYMLQ)):
    """Minimum error method on the Saunders-Simon-Yip process, for a consistent system."""


class USYMQR(Context, solver=NamedMethod(usymqr.USYMQR)):
    """Minimum residual method on the Saunders-Simon-Yip process."""


class Auto(Context, solver=AutoType()):
    """Whichever route gives a confirmed answer soonest, for any matrix."""

    def __init__(self, *, precision: str | None = None, **settings: Any) -> None:
        super().__init__(precision=precision, **settings)
