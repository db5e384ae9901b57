"""Kernels made of Mat and Vec calls alone, for every Mat and Vec type."""

from __future__ import annotations

import math
from dataclasses import dataclass

from petsc4py import PETSc

from .._errors import Breakdown
from .._vectors import HUGE, dot, owned
from .interface import InnerProduct, Product, Vector, X

_SCALE_LIMIT = HUGE**0.125  # leaves room for squares


@dataclass(eq=False)
class _Slot:
    """The vector scale * vec."""

    vec: PETSc.Vec
    scale: float = 1.0
    is_register: bool = False


def _combine(vec: PETSc.Vec, keep: float, coefficients: list[float], sources: list[PETSc.Vec]) -> float:
    """Forms keep * vec + Σ coefficients * sources in vec, up to the factor that it returns."""
    if not 1 / _SCALE_LIMIT < abs(keep) < _SCALE_LIMIT:
        if keep:
            vec.scale(keep)
        else:
            vec.zeroEntries()
        keep = 1.0
    if len(sources) == 1:
        vec.axpy(coefficients[0] / keep, sources[0])
    elif sources:
        vec.maxpy([c / keep for c in coefficients], sources)
    return keep


class Basis:
    """The last `depth` (1 or 2) vectors of an orthonormal sequence.

    With an inner product M each vector has two forms: z, which the recurrence combines, and w = M⁻¹z,
    which the operator multiplies. Without one they are the same Vec.
    """

    def __init__(self, template: PETSc.Vec, inner: InnerProduct | None, depth: int) -> None:
        self._inner = inner
        self._z = [template.duplicate() for _ in range(depth)]  # newest first
        self._w = [_Slot(template.duplicate() if inner else z) for z in self._z]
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
        coefficients, sources = [factor], [t]
        if len(self._z) == 1:
            keep = current * self._scales[0]
        else:
            keep = previous * self._scales[1]
            if current:
                coefficients.append(current * self._scales[0])
                sources.append(self._z[0])
        self.rotate()
        scale = _combine(self._z[0], keep, coefficients, sources)
        length = abs(scale) * self._length(self._z[0], self._w[0].vec)
        self._scales[0] = scale / length if length else 0.0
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
    _combine(out, 0.0, [c * slot.scale for c, slot in vector], [slot.vec for _, slot in vector])
    return out


class PortableBank:
    """Updates at once, except that the terms for X wait until one of their sources changes."""

    def __init__(self, template: PETSc.Vec) -> None:
        self._slots = [_Slot(template.duplicate())]
        self._claimed = 1
        self._pending: dict[_Slot, float] = {}

    def clear(self) -> None:
        self._slots[X].vec.zeroEntries()
        self._claimed = 1
        self._pending = {}

    def claim(self) -> tuple[int, Vector]:
        index = self._claimed
        self._claimed += 1
        if index == len(self._slots):
            self._slots.append(_Slot(self._slots[X].vec.duplicate(), is_register=True))
        self._slots[index].scale = 0.0
        return index, ((1.0, self._slots[index]),)

    def update(self, register: int, keep: float, coefficient: float, vector: Vector) -> None:
        terms = [(weight, slot) for c, slot in vector if (weight := coefficient * c * slot.scale)]
        if register == X:
            for weight, slot in terms:
                self._pending[slot] = self._pending.get(slot, 0.0) + weight
            if not all(slot.is_register for _, slot in terms):
                self._flush()
            return
        target = self._slots[register]
        if target in self._pending:
            self._flush()
        weights, sources = [weight for weight, _ in terms], [slot.vec for _, slot in terms]
        target.scale = _combine(target.vec, keep * target.scale, weights, sources)

    def _flush(self) -> None:
        _combine(self._slots[X].vec, 1.0, list(self._pending.values()), [slot.vec for slot in self._pending])
        self._pending = {}

    def absorb(self, x: PETSc.Vec, factor: float) -> None:
        self._slots[X].vec.axpy(factor, x)

    def extract(self, x: PETSc.Vec, factor: float, offset: Vector) -> None:
        self._flush()
        self._slots[X].vec.copy(x)
        for c, slot in offset:
            x.axpy(c * slot.scale, slot.vec)
        x.scale(factor)

    def destroy(self) -> None:
        for slot in self._slots:
            slot.vec.destroy()


class PortableLanczos:
    """Lanczos steps for S = A − alpha M, from products with A. It borrows `scratch` during a step."""

    def __init__(
        self, product: Product, alpha: float, inner: InnerProduct | None, scratch: PETSc.Vec, why: str
    ) -> None:
        self.description = f"portable ({why})"
        self._product, self._alpha, self._scratch = product, alpha, scratch
        self._basis = Basis(scratch, inner, depth=2)
        self.newest: Vector = ()

    def bank(self) -> PortableBank:
        return PortableBank(self._scratch)

    def measure(self, r: PETSc.Vec, norm: float) -> float:
        return self._basis.measure(r, norm)

    def start(self, r: PETSc.Vec, norm: float) -> float:
        length = self._basis.start(r, norm)
        self.newest = self._basis.newest
        return length

    def step(self, factor: float, gamma: float) -> float:
        # Subtracting alpha z_k, not alpha M w_k, keeps A W = Z T exact even if M⁻¹ is applied loosely.
        scale = self._basis.multiply(self._product, self._scratch)
        length = self._basis.extend(factor * scale, self._scratch, -factor * self._alpha, gamma)
        self.newest = self._basis.newest
        return length

    def destroy(self) -> None:
        self._basis.destroy()
