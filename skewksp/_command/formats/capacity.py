"""Whether this machine and this PETSc can hold what a header claims, before anything is allocated."""

from __future__ import annotations

import os
import resource
from contextlib import suppress
from pathlib import Path

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._petsc.vectors import COMPLEX
from ..faults import Fault, together

_INDEX, _SCALAR = np.dtype(PETSc.IntType).itemsize, np.dtype(PETSc.ScalarType).itemsize
#: The least that a run needs: so many vectors of each length, and so many copies of each entry.
_VECTORS, _COPIES = 5, 2
ON_ONE_RANK = "one rank has to load it whole, so save it as PETSc binary, Matrix Market or a CSR .npz"


def _group_limits() -> list[Path]:
    """The files in which a container or a batch system limits this process's memory."""
    root = Path("/sys/fs/cgroup")
    files = [root / "memory.max", root / "memory/memory.limit_in_bytes"]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            for folder in group, *group.parents:
                files += [root / folder / "memory.max", root / "memory" / folder / "memory.limit_in_bytes"]
    return files


def _node_memory(ranks: int) -> int:
    """The bytes that this node's ranks may use between them."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for file in _group_limits():
        with suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        limits.append(address_space * ranks)
    return min(limits)


def memory(comm: MPI.Comm, of_one_rank: bool = False) -> int:
    """The bytes that the ranks may use between them, or that one of them may use while the others wait."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    neighbours = node.size
    node.Free()
    own = _node_memory(1) if of_one_rank else _node_memory(neighbours) * comm.size // neighbours
    return comm.allreduce(own, MPI.MIN)


def require_memory(
    claim: str, needed: int, available: int, way_out: str = "use more memory or more nodes"
) -> None:
    if needed > available:
        raise Fault(
            f"{claim} at least {needed / 2**30:.3g} GiB of memory, "
            f"but there are {available / 2**30:.3g} GiB; {way_out}"
        )


def require_scalars(is_complex: bool, detail: str = "") -> None:
    if is_complex and not COMPLEX:
        raise Fault(
            f"the values are complex, but this PETSc is built for real ones{detail}; use a complex build"
        )


def require_room(
    comm: MPI.Comm, path: str, shape: tuple[int, int], entries: int, is_complex: bool, detail: str = ""
) -> None:
    """`detail` says more about complex values."""
    available = memory(comm)
    with together(comm, path):
        require_scalars(is_complex, detail)
        if min(shape) < 1:
            raise Fault(f"the matrix is empty ({shape[0]} x {shape[1]})")
        claim = f"the header claims {shape[0]} x {shape[1]} with {entries} entries"
        needed = sum(shape) * (_VECTORS * _SCALAR + _INDEX) + entries * _COPIES * (_SCALAR + _INDEX)
        require_memory(f"{claim}, which need", needed, available)
        if max(*shape, entries // comm.size) > np.iinfo(PETSc.IntType).max:
            raise Fault(f"{claim}, too many for this PETSc's {8 * _INDEX}-bit indices")
