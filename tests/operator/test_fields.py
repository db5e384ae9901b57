"""The two fields of a wave are found from the entries."""

from ctypes import c_void_p

import numpy as np
import pytest
import waves
from petsc4py import PETSc
from support import gathered, needs_fused, to_mat

from skewksp._kernels.fused.assembled import AssembledMat
from skewksp._operator.fields import find_fields
from skewksp._petsc.calls import call
from skewksp._petsc.vectors import owned

pytestmark = [pytest.mark.mpi, needs_fused]

WAVES = {
    "staggered": waves.sound(12, 50),
    "short step": waves.sound(12, 0.1),
    "3D": waves.sound(6, 50, dim=3),
    "thin layers": waves.sound(6, 50, dim=3, aspect=100),
    "consistent mass": waves.sound(12, 50, consistent=True),
    "Coriolis": waves.sound(12, 50, consistent=True, turn=0.3),
    "shallows": waves.sound(12, 100, turn=0.02, speed=np.geomspace(1e-3, 1, 144)),
    "SI units": waves.sound(12, 50, consistent=True).in_units(1e-7, 400),
    "negated equation": waves.sound(12, 50, consistent=True).in_units(-1, 1),
    "displacement": waves.displacement(12, 20),
    "lumped displacement": waves.displacement(12, 20, consistent=False),
    "two parts": waves.side_by_side(waves.sound(7, 50), waves.sound(9, 20).shuffled()),
}
ORDERS = {
    "points": lambda step: step,
    "fields": lambda step: step.permuted(np.argsort(step.scalar, kind="stable")),
    "random": waves.Step.shuffled,
}


def fields_of(mat, absent=None):
    with owned(AssembledMat(mat)) as matrix:
        return find_fields(matrix, absent)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("name", WAVES)
def test_the_scalar_field_is_kept(name, order):
    step = ORDERS[order](WAVES[name])
    fields = fields_of(to_mat(step.A, uneven=order == "points"))
    np.testing.assert_array_equal(gathered(fields.kept), step.scalar)


@pytest.mark.parametrize(
    "step",
    [waves.transport(20, 50), waves.transport(20, 50, consistent=True), waves.maxwell(5, 50)],
    ids=["paper", "transport", "maxwell"],
)
@pytest.mark.parametrize("order", ["points", "random"])
def test_there_are_none_without_a_gradient(step, order):
    assert fields_of(to_mat(ORDERS[order](step).A)) is None


def test_absent_rows_are_not_kept():
    step = waves.sound(12, 50).with_fixed(np.arange(20), columns_too=False)
    mat = to_mat(step.A)
    fixed = np.arange(len(step.scalar)) < 20
    fields = fields_of(mat, np.flatnonzero(fixed[slice(*mat.getOwnershipRange())]))
    np.testing.assert_array_equal(gathered(fields.kept), step.scalar & ~fixed)


def named_by(origin, A, size):
    """A has `size` unknowns at each point."""
    points = A.shape[0] // size
    dm = PETSc.DMDA().create([points], dof=size)
    first, end = size * np.array(dm.getRanges()[0])
    local = A[first:end].sorted_indices()
    csr = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data
    sizes = ((end - first, A.shape[0]),) * 2
    mat = PETSc.Mat().createAIJ(sizes, size if origin == "the block size" else None, csr=csr)
    if origin == "the DM":
        call("MatSetDM", c_void_p(mat.handle), c_void_p(dm.handle))
    if origin == "the MatNest":
        rows = np.arange(first, end, dtype=PETSc.IntType)
        parts = [PETSc.IS().createGeneral(rows[(rows % size == size - 1) == last]) for last in (False, True)]
        mat = PETSc.Mat().createNest(
            [[mat.createSubMatrix(i, j) for j in parts] for i in parts], parts, parts
        )
    return mat


@pytest.mark.parametrize("origin", ["the MatNest", "the block size", "the DM"])
def test_named_fields_serve_where_the_entries_mislead(origin):
    """In the shallows the Coriolis force is stronger than the wave."""
    step = waves.sound(12, 100, turn=0.4, speed=np.geomspace(1e-4, 1, 144))
    assert fields_of(to_mat(step.A)) is None
    fields = fields_of(named_by(origin, step.A, 3))
    assert fields.origin == origin
    np.testing.assert_array_equal(gathered(fields.kept), step.scalar)


def test_a_block_size_that_names_no_fields_is_passed_over():
    step = waves.sound(12, 50).shuffled()
    fields = fields_of(named_by("the block size", step.A, 2))
    assert fields.origin == "the entries"
    np.testing.assert_array_equal(gathered(fields.kept), step.scalar)
