"""Kernels made of Mat and Vec calls alone, for every Mat and Vec type."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass

from petsc4py import PETSc

from .._petsc.vectors import EPS, owned
from .basis import Basis, Slot, combine
from .interface import InnerProduct, Inners, Product, Vector, X


class PortableRegisters:
    """Updates at once, except that the terms for X wait until one of their sources changes."""

    def __init__(self, template: PETSc.Vec) -> None:
        self._slots = [Slot(template.duplicate())]
        self._claimed = 1
        self._pending: dict[Slot, complex] = {}

    def clear(self) -> None:
        self._slots[X].vec.zeroEntries()
        self._claimed = 1
        self._pending = {}

    def claim(self) -> tuple[int, Vector]:
        index = self._claimed
        self._claimed += 1
        if index == len(self._slots):
            self._slots.append(Slot(self._slots[X].vec.duplicate(), is_register=True))
        self._slots[index].scale = 0.0
        return index, ((1.0, self._slots[index]),)

    def update(self, register: int, keep: complex, coefficient: complex, vector: Vector) -> None:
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
        target.scale = combine(target.vec, keep * target.scale, [(c, slot.vec) for c, slot in terms])

    def _flush(self) -> None:
        combine(self._slots[X].vec, 1.0, [(c, slot.vec) for slot, c in self._pending.items()])
        self._pending = {}

    def extract(self, x: PETSc.Vec, base: PETSc.Vec | None, factor: float, offset: Vector) -> None:
        self._slots[X].vec.copy(x)
        pending = [(c, slot.vec) for slot, c in self._pending.items()]
        combine(x, 1.0, pending + [(c * slot.scale, slot.vec) for c, slot in offset])
        if base is None:
            x.scale(factor)
        else:
            x.aypx(factor, base)

    def destroy(self) -> None:
        for slot in self._slots:
            slot.vec.destroy()


@dataclass(eq=False)
class _PortableKernels:
    #: The bases of the residuals and of the solutions.
    u: Basis
    v: Basis
    #: Scratch, like a solution.
    right: PETSc.Vec
    #: Why these are not the fused kernels.
    why: str
    eps = EPS

    @property
    def newest(self) -> Vector:
        return self.v.newest

    def registers(self) -> PortableRegisters:
        return PortableRegisters(self.right)

    def measure(self, r: PETSc.Vec, norm: float) -> float:
        return self.u.measure(r, norm)

    def start(self, r: PETSc.Vec, norm: float) -> float:
        self.v.forget()
        return self.u.start(r, norm)

    def describe(self) -> str:
        return f"portable ({self.why})"

    def destroy(self) -> None:
        self.u.destroy()
        self.v.destroy()


class PortableLanczos(_PortableKernels):
    """Lanczos steps for S = A − alpha M, from products with A. It borrows `scratch` during a step."""

    #: A diagonal W, if it is W A that is alpha M + S. The residuals are still those of A.
    weights: PETSc.Vec | None = None

    def __init__(
        self, product: Product, alpha: float, inner: InnerProduct | None, scratch: PETSc.Vec, why: str
    ) -> None:
        basis = Basis(scratch, inner, depth=2)
        super().__init__(basis, basis, scratch, why)
        self._product = product
        self._alpha = alpha

    def measure(self, r: PETSc.Vec, norm: float) -> float:
        with owned(r * self.weights) if self.weights else nullcontext(r) as weighted:
            return super().measure(weighted, norm)

    def start(self, r: PETSc.Vec, norm: float) -> float:
        with owned(r * self.weights) if self.weights else nullcontext(r) as weighted:
            return super().start(weighted, norm)

    def _multiply(self) -> float:
        scale = self.v.multiply(self._product, self.right)
        if self.weights:
            self.right.pointwiseMult(self.right, self.weights)
        return scale

    def step(self, factor: float, gamma: float) -> float:
        # Subtracting alpha z_k, not alpha M w_k, keeps A W = Z T exact even if M⁻¹ is applied loosely.
        return self.v.extend(factor * self._multiply(), self.right, -factor * self._alpha, gamma)

    def propose(self, factor: float, gamma: float, theta: float) -> tuple[float, float, float]:
        scale = self._multiply()
        return self.v.propose(factor * scale, self.right, -complex(factor * self._alpha, theta), gamma)

    def accept(self, kappa: float, length: float | None) -> float:
        return self.v.accept(kappa, length)


class PortableTwoSided(_PortableKernels):
    """A basis u for residuals and a basis v for solutions, each in its own inner product.

    It borrows the two scratch vectors, one from either space, during a step.
    """

    def __init__(
        self, products: Sequence[Product], scratch: Sequence[PETSc.Vec], inners: Inners, depth: int, why: str
    ) -> None:
        self.forward, self.backward = products
        self.left, right = scratch
        super().__init__(Basis(self.left, inners[0], depth), Basis(right, inners[1], depth), right, why)

    def extend_u(self, factor: float, alpha: float) -> float:
        return self.u.extend(factor * self.v.multiply(self.forward, self.left), self.left, -alpha)

    def extend_v(self, factor: float, beta: float) -> float:
        return self.v.extend(factor * self.u.multiply(self.backward, self.right), self.right, -beta)
