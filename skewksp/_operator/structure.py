"""How a Mat splits into a symmetric part and a skew-symmetric part S."""

import enum
from typing import NamedTuple

import numpy as np

from .rows import Dirichlet
from .symmetric_part import SymmetricSolver
from .view import View


class Kind(enum.Enum):
    """With its words for -ksp_view."""

    SHIFTED = "shifted skew-symmetric (alpha I + S), alpha = {alpha:.12g}"
    DIAGONAL = "{sign} definite diagonal plus skew-symmetric (D + S)"
    DEFINITE = "symmetric {sign} definite plus skew-symmetric (H + S)"
    GENERAL = "general"
    NOT_FINITE = "has a NaN or an Inf"


class Structure(NamedTuple):
    """Outside the Dirichlet rows A = alpha M + S, where M is I, `diagonal` or the matrix of `solver`."""

    kind: Kind
    #: What the analysis has seen of the matrix, and can be asked for more.
    view: View
    #: The root mean square of the singular values, roughly; so at most about ‖A‖₂.
    norm: float
    alpha: float = 0.0
    #: The same as `norm` for the operator that the Lanczos process sees.
    scaled_norm: float = 1.0
    #: How far the symmetric part may be from alpha I, in the 2-norm.
    uncertainty: float = 0.0
    diagonal: np.ndarray | None = None
    #: If there are any, it is diag(weights) A that is alpha diag(weights) M + S.
    weights: np.ndarray | None = None
    solver: SymmetricSolver | None = None
    dirichlet: Dirichlet | None = None
    #: Whether some of those rows have other entries, which a huge diagonal merely dwarfs.
    penalised: bool = False
    #: Why a general matrix is not H + S, if that was asked.
    obstacle: str = ""

    @property
    def plain(self) -> bool:
        """Whether A is alpha I + S in every row."""
        return self.kind is Kind.SHIFTED and self.dirichlet is None

    @property
    def sigma_min(self) -> float:
        """A lower bound on the singular values of alpha I + S, from AᴴA = alpha² I − S²; or 0."""
        return max(abs(self.alpha) - self.uncertainty, 0.0) if self.plain else 0.0

    def describe(self) -> str:
        if self.kind is Kind.SHIFTED and not self.alpha:
            text = "skew-symmetric, alpha = 0"
        else:
            text = self.kind.value.format(alpha=self.alpha, sign="positive" if self.alpha > 0 else "negative")
        text += "" if self.weights is None else " once its rows are weighted"
        return f"{text}, with {self.dirichlet.total} Dirichlet rows" if self.dirichlet else text

    def destroy(self) -> None:
        if self.solver is not None:
            self.solver.ksp.destroy()
