"""BiCGStab, preconditioned by the splitting M = (E + L) E⁻¹ (E + U) of splitting_matrix.py.

The iteration (van der Vorst, 1992) runs on (E + L)⁻¹ A (E + U)⁻¹ E. By Eisenstat's trick (1981), a product
with that takes one pass over the matrix. The residual that is estimated is (E + L)⁻¹ times the scaled one.
"""

import math
from collections.abc import Iterator

import numpy as np
from petsc4py import PETSc

from ..._errors import Breakdown
from ..._petsc.calls import check
from ..._petsc.exchange import Reduction
from ..._petsc.ksp import Reason
from ..._petsc.vectors import largest
from . import binding, splitting_entries
from .binding import address, c
from .csr import Rows
from .splitting_matrix import SplitMatrix

_VECTORS = "u", "r", "p", "v", "t", "shadow"
#: The scalars in Bicgstab.sums.
_SUMS = 5
#: A residual of so many ε times the first is rounding error: a row of a sweep adds up about as many terms.
_ROUNDINGS = 16
#: Where t is nearly orthogonal to s, the ω that minimises the residual is tiny, and rounding errors then
#: spoil the next steps. So it is raised as if their cosine were this (Sleijpen and van der Vorst's remedy).
#: Their 0.7 is too high for Maxwell's equations at long steps.
_LEAST_COSINE = 0.3


class FusedBicgstab:
    """Cycles of the iteration, for matrices of one pattern. All methods are collective."""

    def __init__(self, comm: PETSc.Comm, rows: Rows, single: bool, adjoint: bool) -> None:
        """The arguments are those of a SplitMatrix."""
        self._comm = comm
        self.matrix = SplitMatrix(comm, rows, single, adjoint, splitting_entries.DISORDERED)
        self.eps = float(np.finfo(binding.REAL[single]).eps)
        self._find_peak, self._product, self._form_iterate = (
            binding.variant(f"Splitting{kind}", single) for kind in ("Peak", "Product", "Iterate")
        )
        self._vectors: dict[str, np.ndarray] = {}
        self._state = c.Bicgstab()
        #: The state's α, β and ω.
        self._scalars = np.frombuffer(self._state, complex, 3, c.Bicgstab.alpha.offset)
        self._reduce = Reduction(self._comm, self._state.sums)

    def load(self, rows: Rows, left: np.ndarray, right: np.ndarray, theta: float) -> bool:
        """As SplitMatrix.load. A running cycle cannot go on afterwards."""
        usable = self.matrix.load(rows, left, right, theta)
        if not self._vectors or len(self._vectors["u"]) != self.matrix.struct.places:
            for number, name in enumerate(_VECTORS, 2):
                self._vectors[name] = self.matrix.vector(number)
                setattr(self._state, name, address(self._vectors[name]))
        return usable

    def start(self, r: PETSc.Vec, norm: float) -> Iterator[float]:
        """Begins a cycle from a residual of this 2-norm. For each product it yields the residual's estimate
        over the first, and ends on a breakdown."""
        norm = min(max(norm, 1e-300), 1e300)  # so that its inverse is a normal number
        b = r.array_r
        (peak,) = largest(self._comm, self._find_peak(self.matrix.struct, address(b), norm))
        if not 0 < peak < math.inf:
            raise Breakdown(Reason.NANORINF if peak else Reason.BREAKDOWN)
        work = self.matrix.arrays["work"]
        work.fill(0)  # a breakdown may have left a NaN where there is no row
        self.matrix.forward(b, norm, peak)
        for name in "r", "p", "shadow":
            self._vectors[name][:] = work[: self.matrix.struct.places]
        self._vectors["u"].fill(0)
        self._scalars[:] = 0
        #: What the residual was divided by.
        self._units = norm, peak
        return self._iterate()

    def extract(self, x: PETSc.Vec, base: PETSc.Vec | None) -> None:
        """x = base + the cycle's correction. The cycle can go on afterwards.

        After a breakdown the correction is the last that was estimated, unless the vectors overflowed.
        """
        self._form_iterate(self.matrix.struct, self._state)
        self.matrix.backward(x.getArray(), None if base is None else base.array_r, *self._units)

    def destroy(self) -> None:
        self.matrix.destroy()
        self._reduce.destroy()

    def _multiply(self, product: int) -> list[complex]:
        """For the product y: (shadow, r), (r, r), (shadow, y), (y, r) and (y, y), by one reduction."""
        check(self._product(self.matrix.struct, self._state, product))
        return np.frombuffer(self._reduce(), PETSc.ScalarType, _SUMS).tolist()

    def _remainder(self, r_r: complex, y_r: complex, y_y: complex, weight: complex) -> float:
        """‖r − weight y‖. It is found by cancellation, and so cannot be known below √ε ‖r‖."""
        square = r_r.real - 2 * (weight.conjugate() * y_r).real + abs(weight) ** 2 * y_y.real
        return math.sqrt(max(square, self.eps * r_r.real))

    def _iterate(self) -> Iterator[float]:
        """Each update of the vectors waits for the next sweep."""
        product = c.FIRST_DIRECTION
        first = 0.0
        while True:
            # v = Â p,  s = r − α v
            rho, r_r, shadow_v, v_r, v_v = self._multiply(product)
            first = first or math.sqrt(r_r.real)
            if not self._is_step(rho, shadow_v, r_r + v_v):
                self._scalars[:] = 0
                break
            alpha = rho / shadow_v
            self._scalars[:] = alpha, 0, 0
            yield self._remainder(r_r, v_r, v_v, alpha) / first

            # t = Â s,  r = s − ω t,  p = r + β (p − ω v)
            shadow_s, r_r, shadow_t, t_s, t_t = self._multiply(c.HALF_RESIDUAL)
            if not self._is_step(t_s, t_t, r_r + t_t):
                break
            cosine = abs(t_s) / math.sqrt(t_t.real) / math.sqrt(r_r.real or 1.0)
            omega = t_s / t_t * max(_LEAST_COSINE / cosine, 1.0)
            beta = (shadow_s - omega * shadow_t) / shadow_v / omega
            self._scalars[:] = alpha, beta, omega
            yield self._remainder(r_r, t_s, t_t, omega) / first
            product = c.NEXT_DIRECTION
        # A breakdown is lucky if the residual has all but vanished.
        if math.isfinite(first) and math.sqrt(r_r.real) <= _ROUNDINGS * self.eps * first:
            yield 0.0

    def _is_step(self, numerator: complex, denominator: complex, squares: complex) -> bool:
        """Whether the vectors' squares are finite, and the quotient is neither lost nor overwhelming."""
        above = abs(numerator)
        below = abs(denominator)
        tiny = self.eps**2
        return math.isfinite(squares.real + above + below) and tiny * below < above and tiny * above < below
