"""An operator as a sweep applies it: a packed matrix with its halo, or somebody else's product."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..._petsc.calls import check
from ..._petsc.mat import CsrBlock
from ..._petsc.vectors import COMPLEX, Resources, total, vec_like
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

    #: What a product takes.
    flops = 0
    #: Somebody else's product, if that is what the operator is.
    product: Product

    def __init__(self, comm: PETSc.Comm, source: Space, target: Space) -> None:
        self._comm = comm
        self._source = source
        self.target = target
        self.struct = c.Operator(
            rows=target.padded, columns=source.padded, row_plane=target.plane, column_plane=source.plane
        )
        self.blocks = BlockMap(target.block, np.zeros(target.padded // target.block, bool), 0, False)
        self._schedules: dict[tuple[Any, ...], Any] = {}

    def schedule(self, make: Callable[..., Any], *arguments: int) -> Any:
        """What a function of schedule.py gives for this operator."""
        if (key := (make, arguments)) not in self._schedules:
            self._schedules[key] = make(self.blocks, *arguments)
        return self._schedules[key]

    def run(self, steps: Struct, count: int, tasks: Schedule) -> None:
        """`steps` is a Step, or an array of them."""
        check(self.target.sweep(self.struct, steps, count, tasks.array, len(tasks.array), tasks.depth))

    def multiply(self, step: Struct, current: Buffer) -> None:
        """Comes before the step's sweep, for a product that the sweep does not form."""

    def correct(self, step: Struct) -> None:
        """Makes the step's correction now, if it has one."""
        if step.kappa:
            self.run(step, 1, self.schedule(schedule.correction))
            step.kappa = 0.0

    def describe(self) -> str:
        """For -ksp_view. Collective."""
        raise NotImplementedError


class PackedOperator(SweepOperator):
    """Within one space it is skew-Hermitian: the real diagonal is left out. Between two it is the whole
    matrix or, with `adjoint`, its conjugate transpose."""

    def __init__(
        self, comm: PETSc.Comm, source: Space, target: Space, halo: Halo | None, adjoint: bool = False
    ) -> None:
        super().__init__(comm, source, target)
        self._halo = halo
        self._adjoint = adjoint
        self.packed = PackedMatrix(target, skew=source is target)
        self.struct.packed = self.packed.address
        if halo is not None:
            self.struct.halo = halo.struct(target.single, backward=adjoint)
            self._sent_places = halo.index
            if source.colouring:
                self._sent_places = source.colouring.place[halo.index].astype(np.int64)
                self.struct.halo.index = address(self._sent_places)

    def fill(self, rows: Rows, factor: float, absent: np.ndarray | None, *sides: np.ndarray | None) -> None:
        """Packs factor * diag(left) A diag(right) for these two sides, but for the absent unknowns."""
        left, right = sides
        constants = left is None and right is None
        scales = None
        if not constants or absent is not None:
            left = csr.masked(np.ones(rows.count) if left is None else left, absent)
            right = csr.masked(np.ones(rows.columns) if right is None else right, absent)
            scales = Scales(left, right, self._halo.fetch(right) if self._halo else right[:0])
        if self._adjoint:
            rows, scales = self._adjoin(rows, factor, scales)
        if colouring := self.target.colouring:
            rows, self.struct.reach = colouring.reorder(rows)
            if scales:
                by_row, by_column = map(colouring.scatter, scales[:2])
                scales = Scales(by_row, by_column, scales.ghosts)
            self.struct.half = colouring.half
        self.packed.fill(rows, factor, scales, constants)
        if not colouring:
            self.struct.reach = self.packed.reach
        self.flops = 2 * PLANES * rows.entries
        self._lay_out()

    @property
    def nbytes(self) -> int:
        """What a product reads of the matrix."""
        return sum(part.nbytes for part in self.packed.parts)

    def _lay_out(self) -> None:
        halo_blocks = self.packed.halo_blocks
        if self._halo is not None and self.packed.skew:
            # A wavefront may not overwrite what is yet to be sent.
            halo_blocks[self._sent_places // self.target.block] = True
        blocks = BlockMap(self.target.block, halo_blocks, self.struct.reach, self._halo is not None)
        if blocks[2:] != self.blocks[2:] or halo_blocks.tobytes() != self.blocks.halo_blocks.tobytes():
            self._schedules = {}
            self.blocks = blocks

    def _adjoin(self, rows: Rows, factor: float, scales: Scales | None) -> tuple[Rows, Scales | None]:
        """Each rank multiplies its ghost block's adjoint out, and sends the sums to the columns' owners.
        There they are ghost values, with the coefficient 1."""
        adjoint = replace(rows, own=csr.adjoint_block(rows), ghost=None, columns=rows.count)
        if self._halo is not None and rows.ghost is not None:
            _, column, value = rows.ghost
            order = np.argsort(column, kind="stable")
            row = csr.row_of_each(rows.ghost)[order]
            scale = scales.rows[row] * scales.ghosts[column[order]] if scales else 1.0
            starts = csr.starts_of(column, len(rows.ghosts), np.int64)
            self._sent = row, starts, value[order].conj() * scale * factor
            self.struct.halo.index, self.struct.halo.start, self.struct.halo.weight = map(address, self._sent)
            index = self._halo.index
            order = np.argsort(index, kind="stable").astype(column.dtype)
            undone = factor * (scales.columns[index[order]] if scales else np.ones(len(index)))
            ones = np.divide(1, undone, out=np.zeros(len(index)), where=undone != 0).astype(value.dtype)
            ghost = CsrBlock(csr.starts_of(index, rows.columns, column.dtype), order, ones)
            adjoint = replace(adjoint, ghost=ghost, ghosts=index)
        return adjoint, scales and Scales(scales.columns, scales.rows, np.ones(len(adjoint.ghosts)))

    def describe(self) -> str:
        mine = max(part.sliced_rows for part in self.packed.parts)
        sliced, nbytes, rows = total(self._comm, mine, self.nbytes, self.target.padded)
        share = 1 - sliced / max(rows, 1)
        return f"{share:.0%} of the rows by diagonals alone; {nbytes / max(rows, 1):.1f} bytes a row"


class ShellOperator(SweepOperator):
    """The product is formed first, on Vecs like the templates. All else is one sweep."""

    def __init__(self, source: Space, target: Space, templates: tuple[PETSc.Vec, PETSc.Vec]) -> None:
        super().__init__(templates[0].comm, source, target)
        self._resources = Resources()
        image = np.zeros(target.padded, PETSc.ScalarType)
        self.struct.product = address(image)
        self._image = self._resources.keep(vec_like(templates[1], image[: target.rows]))
        # A complex vector is copied to this one, since its planes are not PETSc's layout.
        values = np.zeros(source.rows, PETSc.ScalarType)
        self._template = self._resources.keep(vec_like(templates[0], values))
        self._vecs: dict[int, PETSc.Vec] = {}

    def multiply(self, step: Struct, current: Buffer) -> None:
        if COMPLEX:
            self.correct(step)
            self._source.store(self._template.getArray(), None, current, 1.0, None)
        elif current.address not in self._vecs:
            vec = vec_like(self._template, current.array[: self._source.rows])
            self._vecs[current.address] = self._resources.keep(vec)
        vec = self._vecs.get(current.address, self._template)
        vec.stateIncrease()  # it may have cached its norm
        self.product(vec, self._image)

    def describe(self) -> str:
        return "all but the product"

    def destroy(self) -> None:
        self._resources.close()
