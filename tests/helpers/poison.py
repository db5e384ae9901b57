"""Fills new memory with a pattern, so that a read of what was never written changes a result.

Fresh pages are zeros, which hide most such reads.
"""

import ctypes
from contextlib import contextmanager
from unittest import mock

import numpy as np

#: As a double these bytes are NaN, 1e306 and 2e6. As an index they are -1, and twice far out of range.
PATTERNS = 0xFF, 0x7F, 0x41
_M_PERTURB = -6
_mallopt = getattr(ctypes.CDLL(None), "mallopt", lambda *_: 0)  # only glibc has it
_active = [0]


def _filling(allocate, pattern):
    """NumPy keeps small blocks for reuse, and those do not pass through malloc."""

    def allocate_and_fill(*arguments, **keywords):
        array = allocate(*arguments, **keywords)
        if not array.dtype.hasobject:
            ctypes.memset(array.ctypes.data, pattern, array.nbytes)
        return array

    return allocate_and_fill


@contextmanager
def poisoned(pattern):
    """For np.empty, np.empty_like and malloc, which serves our C code and PETSc.

    malloc leaves out the small blocks that it reuses, unless GLIBC_TUNABLES has glibc.malloc.tcache_count=0.
    """
    # malloc writes the complement of the lowest byte, and 0 turns it off.
    _active.append(0x1FF ^ pattern)
    _mallopt(_M_PERTURB, _active[-1])
    try:
        with mock.patch.multiple(
            np, empty=_filling(np.empty, pattern), empty_like=_filling(np.empty_like, pattern)
        ):
            yield
    finally:
        _active.pop()
        _mallopt(_M_PERTURB, _active[-1])
