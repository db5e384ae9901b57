"""Compiled kernels for AIJ matrices: a Lanczos step and the methods' pending updates in one sweep."""

from __future__ import annotations

import ctypes
import math
import struct

import numpy as np
from petsc4py import PETSc

from .. import _petsc
from .._vectors import owned, total
from . import library
from .interface import Vector, X
from .packing import PackedMatrix

_MAX_COLUMNS = 2**32 // library.SLICE - library.SLICE


def obstacle(mat: PETSc.Mat) -> str | None:
    """Why the fused kernels cannot serve this matrix, or None if they can. Collective."""
    if np.dtype(PETSc.ScalarType) != np.float64:
        return f"this PETSc computes in {np.dtype(PETSc.ScalarType)}, and the fused kernels in float64"
    if mat.getType() not in _petsc.HOST_AIJ:
        return f"the matrix has type {mat.getType()}, and the fused kernels read AIJ"
    columns = mat.getLocalSize()[0] + len(_petsc.ghost_columns(mat))
    missing, too_large = total(mat.comm, not library.available(), columns > _MAX_COLUMNS)
    if missing:
        return "skewksp was installed without a C compiler"
    if too_large:
        return f"a rank has more than {_MAX_COLUMNS} columns"
    return None


def _buffer(count: int, index: int) -> np.ndarray:
    """Aligned to a cache line, and staggered by `index` so that buffers do not share cache sets."""
    raw = np.zeros(count + 512)
    skip = (320 * index - raw.ctypes.data) % 4096 // 8
    return raw[skip : skip + count]


class FusedBank:
    """Keeps each register as a row of weights on the stored vectors, until a sweep applies the rows.

    Slots below `depth` are the Lanczos vectors. Slot depth + i is register i.
    """

    def __init__(self, kernels: FusedLanczos) -> None:
        self._kernels, self._depth = kernels, len(kernels.ring)
        self._buffers = list(kernels.ring)
        self._struct = library.Bank(self._depth)
        self.address = ctypes.addressof(self._struct)
        self._rows: list[list[float]] = []
        #: The Lanczos slots that the rows name, one bit each.
        self.needs = 0

    def clear(self) -> None:
        self._rows, self.needs = [], 0
        self.claim()

    def claim(self) -> tuple[int, Vector]:
        index = len(self._rows)
        slot = self._depth + index
        if slot == len(self._buffers):
            self._buffers.append(_buffer(self._kernels.padded_rows, slot))
            self._struct.vector[: slot + 1] = [buffer.ctypes.data for buffer in self._buffers]
        else:
            self._buffers[slot].fill(0.0)
        self._identity = np.eye(index + 1, slot + 1, self._depth).tolist()
        self._rows = [[*row, 0.0] for row in self._rows] + self._identity[-1:]
        self._struct.count = index + 1
        self._pack = struct.Struct(f"{(index + 1) * (slot + 1)}d").pack_into
        return index, ((1.0, slot),)

    def update(self, register: int, keep: float, coefficient: float, vector: Vector) -> None:
        rows, depth = self._rows, self._depth
        row = rows[register]
        row = row[:] if keep == 1.0 else [keep * weight for weight in row]
        for c, slot in vector:
            c *= coefficient
            if slot < depth:
                row[slot] += c
                self.needs |= 1 << slot
            else:
                for j, weight in enumerate(rows[slot - depth]):
                    row[j] += c * weight
        rows[register] = row

    def hand_over(self) -> int:
        """Moves the rows to the C struct, which a sweep has to apply next. Returns their flops a row."""
        weights = [weight for row in self._rows for weight in row]
        self._pack(self._struct, library.Bank.weight.offset, *weights)
        self._rows, self.needs = self._identity[:], 0
        return 2 * (len(weights) - weights.count(0.0))

    def absorb(self, x: PETSc.Vec, factor: float) -> None:
        self._flush()
        values, scale = x.getArray(readonly=True), self._kernels.scale
        with np.errstate(all="ignore"):
            self._buffers[self._depth + X][: len(values)] += values * (
                factor if scale is None else factor / scale
            )

    def extract(self, x: PETSc.Vec, factor: float, offset: Vector) -> None:
        self._flush()
        values = x.getArray()
        with np.errstate(all="ignore"):
            np.multiply(self._buffers[self._depth + X][: len(values)], factor, out=values)
            for c, slot in offset:
                values += factor * c * self._buffers[slot][: len(values)]
            if self._kernels.scale is not None:
                values *= self._kernels.scale

    def _flush(self) -> None:
        if self._rows != self._identity:
            with _petsc.logged("SkewUpdate"):
                PETSc.Log.logFlops(self.hand_over() * self._kernels.padded_rows)
                self._kernels.functions.update(self.address, 0, self._kernels.padded_rows)

    def destroy(self) -> None:
        self._kernels.banks.remove(self)
        self._buffers = []


class FusedLanczos:
    """Lanczos steps for sign * diag(scale) S diag(scale), where S is `mat` without its diagonal.

    The rows and columns in `dropped` count as zero. The last `depth` vectors are kept, so a bank is
    updated only once in `depth` steps.
    """

    def __init__(
        self, mat: PETSc.Mat, sign: float, scale: np.ndarray | None, dropped: np.ndarray | None, depth: int
    ) -> None:
        self.functions, self.scale, self._sign = library.available()[0], scale, sign
        self._comm, (rows, size) = mat.comm, mat.getSizes()[0]
        ghosts = _petsc.ghost_columns(mat)
        self.padded_rows = -(-rows // library.SLICE) * library.SLICE
        self.ring = [_buffer(self.padded_rows + len(ghosts), index) for index in range(depth)]
        self._pointers = [buffer.ctypes.data for buffer in self.ring]
        self._norms, self._head, self._steps = [1.0] * depth, 0, 0
        self.banks: list[FusedBank] = []
        self.newest: Vector = ()

        # The halo and the sum go through PETSc objects, so that -log_view counts them.
        self._squares = np.zeros(1)
        self._halos: list[tuple[PETSc.Vec, PETSc.Vec]] = []
        self._scatter = self._sum = None
        if mat.comm.size > 1:
            self._sum = PETSc.Vec().createWithArray(self._squares, size=(1, mat.comm.size), comm=mat.comm)
            for buffer in self.ring:
                local = PETSc.Vec().createWithArray(buffer[:rows], size=(rows, size), comm=mat.comm)
                halo = PETSc.Vec().createWithArray(buffer[self.padded_rows :], comm=PETSc.COMM_SELF)
                self._halos.append((local, halo))
            with owned(PETSc.IS().createGeneral(ghosts, comm=PETSc.COMM_SELF)) as wanted:
                self._scatter = PETSc.Scatter().create(local, wanted, halo, None)
            self._scatter.setUp()

        self._pack(mat, dropped)
        self._step, self._due = library.Step(), (ctypes.c_void_p * 0)()
        self._step_address = ctypes.addressof(self._step)
        self._interior = [(runs.ctypes.data, len(runs)) for runs in self.packed.interior]
        self._boundary = self.packed.boundary.ctypes.data, len(self.packed.boundary)
        self._event = _petsc.event("SkewSweep")

    def _pack(self, mat: PETSc.Mat, dropped: np.ndarray | None) -> None:
        weights = ghost_weights = None
        rows = mat.getLocalSize()[0]
        if self.scale is not None or dropped is not None:
            weights, ghost_weights = self.ring[0][:rows], self.ring[0][self.padded_rows :]
            weights[:] = 1.0 if self.scale is None else self.scale
            if dropped is not None:
                weights[dropped] = 0.0
            if self._scatter is not None:
                self._scatter.scatter(*self._halos[0])
        with _petsc.logged("SkewPack"), _petsc.csr_blocks(mat) as (own, ghost):
            self.packed = PackedMatrix(self.functions, own, ghost, weights, ghost_weights)
        by_diagonals, padded, nbytes = total(
            mat.comm, self.packed.diagonal_rows, self.padded_rows, self.packed.nbytes
        )
        share = by_diagonals / max(padded, 1)
        self.description = (
            f"fused (AIJ matrix; {share:.0%} of the rows by diagonals, {1 - share:.0%} sliced; "
            f"{nbytes / max(padded, 1):.1f} bytes a row; {self.functions.instruction_set})"
        )

    def bank(self) -> FusedBank:
        self.banks.append(FusedBank(self))
        self._due = (ctypes.c_void_p * len(self.banks))()
        self._step.banks = ctypes.addressof(self._due)
        return self.banks[-1]

    def measure(self, r: PETSc.Vec, norm: float) -> float:
        if self.scale is None:
            return 1.0
        weighted = r.getArray(readonly=True) / norm * self.scale
        return math.sqrt(total(self._comm, weighted @ weighted)[0])

    def start(self, r: PETSc.Vec, norm: float) -> float:
        length = self.measure(r, norm)
        values = r.getArray(readonly=True)
        first = np.divide(values, norm, out=self.ring[0][: len(values)])
        if self.scale is not None:
            first *= self.scale / length
        self.ring[0][len(values) :] = 0.0
        for buffer in self.ring[1:]:
            buffer.fill(0.0)
        self._norms, self._head, self._steps = [1.0] * len(self.ring), 0, 0
        self.newest = ((1.0, 0),)
        return length

    def step(self, factor: float, gamma: float) -> float:
        step, head, norms, pointers = self._step, self._head, self._norms, self._pointers
        oldest = (head + 1) % len(norms)
        self._event.begin()
        if self._scatter is not None:
            self._scatter.begin(*self._halos[head])
        step.current, step.previous, step.next = pointers[head], pointers[head - 1], pointers[oldest]
        step.a, step.b = self._sign * factor / norms[head], gamma / norms[head - 1]
        due, flops = 0, 5
        for bank in self.banks:
            if bank.needs >> oldest & 1:
                flops += bank.hand_over()
                self._due[due] = bank.address
                due += 1
        step.bank_count = due
        self._steps += 1
        sweep, matrix = self.functions.sweep, self.packed.address
        squares = sweep(matrix, self._step_address, *self._interior[self._steps & 1])
        if self._scatter is not None and self._sum is not None:
            self._scatter.end(*self._halos[head])
            self._squares[0] = squares + sweep(matrix, self._step_address, *self._boundary)
            squares = self._sum.sum()
        PETSc.Log.logFlops(2 * self.packed.entries + flops * self.padded_rows)
        self._event.end()
        length = math.sqrt(squares)
        norms[oldest], self._head = length or 1.0, oldest
        self.newest = ((1 / norms[oldest], oldest),)
        return length

    def destroy(self) -> None:
        for item in (self._scatter, self._sum, *(vec for pair in self._halos for vec in pair)):
            if item is not None:
                item.destroy()
        self.ring = []
