"""For comparing a compiled kernel with its plain twin."""

import numpy as np
import problems
import pytest
from support import COMPLEX, fill

from skewksp._petsc.mat import AijArrays

each_precision = pytest.mark.parametrize("single", [False, True], ids=["double", "single"])
PHASE = 0.6 - 0.8j if COMPLEX else 1.0


def random_vec(template):
    n = template.getSize()
    return fill(template, problems.random_vector(n) + PHASE * problems.random_vector(n, 1))


def assert_alike(actual, expected, single):
    for ours, theirs in zip(actual, expected, strict=True):
        np.testing.assert_allclose(
            ours, theirs, atol=(1e-3 if single else 1e-10) * max(np.abs(theirs).max(), 1)
        )


def use_indices(width, monkeypatch):
    """The kernels see the arrays of a PETSc with such indices."""

    def converted(arrays, blocks=AijArrays.blocks):
        return [
            block._replace(start=block.start.astype(width), column=block.column.astype(width))
            for block in blocks(arrays)
        ]

    monkeypatch.setattr(AijArrays, "blocks", converted)
