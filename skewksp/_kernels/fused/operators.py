"""An operator as a sweep applies it: a packed matrix with its halo, or somebody else's product."""

from __future__ import annotations

import ctypes
import enum
from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from ... import _petsc
from ..._petsc import CsrBlock
from ..._petsc.vectors import COMPLEX, Resources, total
from ..interface import Product
from . import csr, schedule
from .binding import PLANES, Struct, address, c
from .csr import Rows, Scales
from .halo import Halo
from .matrix import PackedMatrix
from .schedule import BlockMap, Schedule
from .vectors import Buffer, Space


class SweepOperator:
    """From the vectors of one space to those of another."""

    def __init__(self, comm: PETSc.Comm, source: Space, target: Space) -> None:
        self._comm, self._source, self._target = comm, source, target
        self.struct = c.Operator(rows=target.padded, columns=source.padded)
        self.struct.row_plane, self.struct.column_plane = target.plane, source.plane
        self.address, self._sweep = ctypes.addressof(self.struct), target.sweep
        self.blocks = BlockMap(target.block, np.zeros(target.padded // target.block, bool), 0, False)
        self._schedules: dict[tuple[Any, ...], Any] = {}
        #: What a product takes.
        self.flops = 0

    @property
    def nbytes(self) -> int:
        """What a product reads of the matrix."""
        return 0

    def schedule(self, make: Callable[..., Any], *arguments: int) -> Any:
        """What a function of schedule.py gives for this operator."""
        if (key := (make, arguments)) not in self._schedules:
            self._schedules[key] = make(self.blocks, *arguments)
        return self._schedules[key]

    def run(self, steps: int, count: int, tasks: Schedule) -> None:
        """`steps` is the address of the first."""
        _petsc.check(self._sweep(self.address, steps, count, *tasks.arguments))

    def multiply(self, step: Struct, current: Buffer) -> None:
        """Comes before the step's sweep, for a product that the sweep does not form."""

    def correct(self, step: Struct) -> None:
        """Makes the step's correction now, if it has one."""
        if step.kappa:
            self.run(ctypes.addressof(step), 1, self.schedule(schedule.correction))
            step.kappa = 0.0

    def describe(self) -> str:
        """For -ksp_view. Collective."""
        raise NotImplementedError

    def destroy(self) -> None: ...


class Content(enum.Enum):
    """What is packed of the rows."""

    SKEW = "the skew-Hermitian part, which is all but a real diagonal"
    GENERAL = "all"
    ADJOINT = "the conjugate transpose"


class PackedOperator(SweepOperator):
    def __init__(
        self, comm: PETSc.Comm, source: Space, target: Space, halo: Halo | None, content: Content
    ) -> None:
        super().__init__(comm, source, target)
        self._halo, self._content = halo, content
        self.packed = PackedMatrix(target, content is Content.SKEW)
        self.struct.packed = self.packed.address
        if halo is not None:
            self.struct.halo = halo.struct(target.single, backward=content is Content.ADJOINT)
            self._sent_places = halo.index
            if source.colouring:
                self._sent_places = source.colouring.place[halo.index].astype(np.int64)
                self.struct.halo.index = address(self._sent_places)

    def fill(
        self, rows: Rows, factor: float, left: np.ndarray | None, right: np.ndarray | None, constants: bool
    ) -> None:
        """Packs factor * diag(left) A diag(right). Without `constants`, no diagonal is taken as constant."""
        scales = None
        if left is not None or right is not None:
            left, right = (
                np.ones(rows.count) if left is None else left,
                np.ones(rows.columns) if right is None else right,
            )
            scales = Scales(left, right, self._halo.fetch(right) if self._halo else right[:0])
        if self._content is Content.ADJOINT:
            rows, scales = self._adjoin(rows, factor, scales)
        reach = None
        if colouring := self._target.colouring:
            rows, reach = colouring.reorder(rows)
            scales = scales and Scales(
                colouring.scatter(scales.rows), colouring.scatter(scales.columns), scales.ghosts
            )
            self.struct.half = colouring.half
        self.packed.fill(rows, factor, scales, constants)
        self.struct.reach = self.packed.reach if reach is None else reach
        self.flops = 2 * PLANES * self.packed.entries
        self._lay_out()

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self.packed.parts)

    def _lay_out(self) -> None:
        block, halo_blocks = self.blocks.block, self.packed.halo_blocks
        if self._halo is not None and self._content is Content.SKEW:
            # A wavefront may not overwrite what is yet to be sent.
            halo_blocks[self._sent_places // block] = True
        blocks = BlockMap(block, halo_blocks, self.struct.reach, self._halo is not None)
        if blocks[2:] != self.blocks[2:] or halo_blocks.tobytes() != self.blocks.halo_blocks.tobytes():
            self.blocks, self._schedules = blocks, {}

    def _adjoin(self, rows: Rows, factor: float, scales: Scales | None) -> tuple[Rows, Scales | None]:
        """Each rank multiplies its ghost block's adjoint out, and sends the sums to the columns' owners.
        There they are ghost values, with the coefficient 1."""
        own, ghost, index = csr.adjoint_block(rows), None, np.zeros(0, int)
        if self._halo is not None and rows.ghost is not None:
            start, column, value = rows.ghost
            order, starts = csr.by_rows(column, len(rows.ghosts), np.dtype(np.int64))
            row = np.repeat(np.arange(rows.count, dtype=np.int64), np.diff(start))[order]
            weights = value[order].conj() * (
                scales.rows[row] * scales.ghosts[column[order]] if scales else 1.0
            )
            self._sent = row, starts, weights * factor
            halo, index = self.struct.halo, self._halo.index
            halo.index, halo.start, halo.weight = map(address, self._sent)
            order, starts = csr.by_rows(index, rows.columns, start.dtype)
            undone = factor * (scales.columns[index[order]] if scales else np.ones(len(index)))
            ones = np.divide(1, undone, out=np.zeros(len(index)), where=undone != 0).astype(value.dtype)
            ghost = CsrBlock(starts, order.astype(start.dtype), ones)
        flipped = Scales(scales.columns, scales.rows, np.ones(len(index))) if scales else None
        return rows._replace(own=own, ghost=ghost, columns=rows.count, ghosts=index), flipped

    def describe(self) -> str:
        parts = self.packed.parts
        mine = (
            max(part.sliced_rows for part in parts),
            self.nbytes,
            self._target.padded,
        )
        sliced, nbytes, rows = total(self._comm, *mine)
        share = 1 - sliced / max(rows, 1)
        return f"{share:.0%} of the rows by diagonals alone; {nbytes / max(rows, 1):.1f} bytes a row"


class ShellOperator(SweepOperator):
    """The product is formed first, on Vecs like the templates. All else is one sweep."""

    def __init__(self, source: Space, target: Space, templates: tuple[PETSc.Vec, PETSc.Vec]) -> None:
        super().__init__(templates[0].comm, source, target)
        self.product: Product
        self._resources = Resources()
        image = np.zeros(target.padded, PETSc.ScalarType)
        self.struct.product = address(image)
        self._image = self._resources.keep(_petsc.vec_like(templates[1], image[: target.rows]))
        # A complex vector is copied to this one, since its planes are not PETSc's layout.
        values = np.zeros(source.rows, PETSc.ScalarType)
        self._template = self._resources.keep(_petsc.vec_like(templates[0], values))
        self._vecs: dict[int, PETSc.Vec] = {}

    def multiply(self, step: Struct, current: Buffer) -> None:
        if COMPLEX:
            self.correct(step)
            self._source.store(self._template.getArray(), None, current, 1.0, None)
        elif current.address not in self._vecs:
            vec = _petsc.vec_like(self._template, current.array[: self._source.rows])
            self._vecs[current.address] = self._resources.keep(vec)
        vec = self._vecs.get(current.address, self._template)
        vec.stateIncrease()  # it may have cached its norm
        self.product(vec, self._image)

    def describe(self) -> str:
        return "all but the product"

    def destroy(self) -> None:
        self._resources.close()
