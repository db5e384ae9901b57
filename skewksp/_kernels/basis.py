"""The last vectors of an orthonormal sequence, as Vecs."""

import math
from dataclasses import dataclass
from itertools import chain

from petsc4py import PETSc

from .._errors import Breakdown
from .._petsc.vectors import HUGE, dot, owned
from .interface import InnerProduct, Product, Vector

_SCALE_LIMIT = HUGE**0.125  # leaves room for squares


@dataclass(eq=False)
class Slot:
    """The vector scale * vec."""

    vec: PETSc.Vec
    scale: complex = 1.0
    is_register: bool = False


def combine(vec: PETSc.Vec, keep: complex, terms: list[tuple[complex, PETSc.Vec]]) -> complex:
    """Forms keep * vec + Σ coefficient * source in vec, up to the factor that it returns."""
    if not 1 / _SCALE_LIMIT < abs(keep) < _SCALE_LIMIT:
        if keep:
            vec.scale(keep)
        else:
            vec.zeroEntries()
        keep = 1.0
    if len(terms) == 1:
        vec.axpy(terms[0][0] / keep, terms[0][1])
    elif terms:
        vec.maxpy([c / keep for c, _ in terms], [source for _, source in terms])
    return keep


class Basis:
    """The last `depth` (1 or 2) vectors of an orthonormal sequence.

    With an inner product M each vector has two forms: z, which the recurrence combines, and w = M⁻¹z,
    which the operator multiplies. Without one they are the same Vec.
    """

    def __init__(self, template: PETSc.Vec, inner: InnerProduct | None, depth: int) -> None:
        self._inner = inner
        self._z = [template.duplicate() for _ in range(depth)]  # newest first
        self._w = [Slot(template.duplicate() if inner else z) for z in self._z]
        self._scales = [0.0] * depth

    @property
    def newest(self) -> Vector:
        return ((self._scales[0], self._w[0]),)

    def measure(self, r: PETSc.Vec, norm: float) -> float:
        if self._inner is None:
            return 1.0
        with owned(r.copy()) as z, owned(r.duplicate()) as w:
            z.scale(1 / norm)
            return self._length(z, w)

    def start(self, r: PETSc.Vec, norm: float) -> float:
        r.copy(self._z[0])
        self._z[0].scale(1 / norm)
        length = self._length(self._z[0], self._w[0].vec) if self._inner else 1.0
        self._scales = [1 / length if length else 0.0, 0.0][: len(self._z)]
        return length

    def forget(self) -> None:
        """Starts a sequence whose first vector comes from `extend`."""
        self._scales = [0.0] * len(self._z)

    def multiply(self, product: Product, out: PETSc.Vec) -> float:
        """The product with the newest vector is the returned factor times `out`."""
        product(self._w[0].vec, out)
        return self._scales[0]

    def component(self, t: PETSc.Vec) -> float:
        """The inner product of t with the newest vector."""
        return dot(t, self._w[0].vec) * self._scales[0]

    def subtract_previous(self, t: PETSc.Vec, coefficient: float) -> None:
        """t = t − coefficient * z_{k-1}."""
        if coefficient:
            t.axpy(-coefficient * self._scales[1], self._z[1])

    def rotate(self) -> None:
        """Swaps the newest vector and the oldest. After `extend`, that takes the new vector back."""
        for ring in self._z, self._w, self._scales:
            ring.reverse()

    def extend(self, factor: float, t: PETSc.Vec, current: float, previous: float = 0.0) -> float:
        """Appends factor * t + current * z_k + previous * z_{k-1}, and returns its norm."""
        self._append(factor, t, current, previous)
        return self._normalise(None)

    def propose(
        self, factor: float, t: PETSc.Vec, current: complex, previous: float
    ) -> tuple[float, float, float]:
        """The first half of `extend`, for two vectors. See LanczosKernels.propose."""
        self._append(factor, t, current, previous)
        z, z_last = self._z
        w, w_last = (slot.vec for slot in self._w)
        scale, last = self._scales
        if self._inner is not None:
            self._inner.solve(z, w)
        # No Python runs between the two halves. An interrupt there would spoil all later reductions.
        sides = (z, z, z_last), (w, w_last, w_last)
        *_, squares, overlap, own = chain(map(PETSc.Vec.dotBegin, *sides), map(PETSc.Vec.dotEnd, *sides))
        return scale * scale * squares.real, scale * last * overlap.imag, last * last * own.real

    def accept(self, kappa: float, length: float | None) -> float:
        coefficient = -1j * kappa * self._scales[1] / self._scales[0]
        self._z[0].axpy(coefficient, self._z[1])
        if self._inner is not None:
            self._w[0].vec.axpy(coefficient, self._w[1].vec)
        return self._normalise(length)

    def _append(self, factor: float, t: PETSc.Vec, current: complex, previous: float) -> None:
        terms: list[tuple[complex, PETSc.Vec]] = [(factor, t)]
        if len(self._z) == 1:
            keep = current * self._scales[0]
        else:
            keep = previous * self._scales[1]
            if current:
                terms.append((current * self._scales[0], self._z[0]))
        self.rotate()
        self._scales[0] = combine(self._z[0], keep, terms).real

    def _normalise(self, length: float | None) -> float:
        if length is None:
            length = abs(self._scales[0]) * self._length(self._z[0], self._w[0].vec)
        self._scales[0] = self._scales[0] / length if length else 0.0
        return length

    def _length(self, z: PETSc.Vec, w: PETSc.Vec) -> float:
        if self._inner is None:
            return math.sqrt(dot(z, z))
        self._inner.solve(z, w)
        square = dot(z, w)
        if square < 0:
            raise Breakdown(self._inner.indefinite_reason)
        return math.sqrt(square)

    def destroy(self) -> None:
        for vec in self._z + [slot.vec for slot in self._w]:
            vec.destroy()


def materialise(vector: Vector, out: PETSc.Vec) -> PETSc.Vec:
    """Writes a portable kernel's vector to `out`."""
    combine(out, 0.0, [(c * slot.scale, slot.vec) for c, slot in vector])
    return out
