"""What the cache keeps and destroys, and what the watcher says of a matrix."""

import numpy as np
import problems
import pytest
import scipy.sparse as sp
from petsc4py import PETSc
from support import needs_fused, refill, to_mat

from skewksp._operator.watcher import Change, Watcher
from skewksp._setup.cache import Cache, Level

pytestmark = pytest.mark.mpi


class Item:
    def __init__(self, log, name):
        self.destroy = lambda: log.append(name)


def test_a_level_is_emptied_with_the_later_ones():
    cache, destroyed = Cache(), []
    for level in Level:
        cache.keep(level, Item(destroyed, level))
    cache.clear(Level.VALUES)
    assert destroyed == [Level.SOLVER, Level.OPTIONS, Level.VALUES]


def test_a_slot_holds_one_finished_item_for_each_key():
    slot, destroyed = Cache().slot(Level.PATTERN, "kernels"), []
    items = [slot.get(lambda k=key: Item(destroyed, k), key) for key in "aab"]
    assert items[0] is items[1] is not items[2] is slot.item and destroyed == ["a"]
    with pytest.raises(ZeroDivisionError):
        slot.get(lambda: 1 / 0, "c")
    assert slot.item is None and destroyed == ["a", "b"]


ONE, S = sp.identity(100), sp.csr_matrix(problems.convection(10, 0))
LAST = np.arange(100) == 99  # on one rank


@needs_fused
@pytest.mark.parametrize(
    ("new", "change", "by_products"),
    [
        (ONE + S, Change.NONE, Change.NONE),
        (1.05 * ONE + S, Change.SIMILAR, Change.SIMILAR),
        (ONE + 1.05 * S, Change.SIMILAR, Change.SIMILAR),
        (2 * (ONE + S), Change.SIMILAR, Change.SIMILAR),
        (0.1 * ONE + S, Change.VALUES, Change.VALUES),
        (sp.diags(np.where(LAST, 1e-6, 1)) @ (ONE + S), Change.VALUES, Change.VALUES),
    ],
)
@pytest.mark.parametrize("kind", ["aij", "shell", "nest"])
def test_the_watcher_names_the_change_on_all_ranks(new, change, by_products, kind):
    mat = entries = to_mat(ONE + S, "shell" if kind == "shell" else "aij")
    entries = mat.getPythonContext().mat if kind == "shell" else mat
    mat, watcher = PETSc.Mat().createNest([[mat]]) if kind == "nest" else mat, Watcher(finds_similar=True)
    assert watcher.look(mat) is Change.SIZES
    assert (watcher.skew_checksum is None) == (kind != "aij")
    refill(entries, new)
    assert [watcher.look(mat) for _ in range(3)] == [change if kind == "aij" else by_products, 0, 0]


@needs_fused
def test_small_changes_add_up_and_another_mat_is_a_change():
    mat, watcher = to_mat(ONE + 5 * S), Watcher(finds_similar=True)
    changes = [watcher.look(mat)] + [mat.shift(0.1) or watcher.look(mat) for _ in range(3)]
    assert changes == [Change.SIZES, Change.SIMILAR, Change.SIMILAR, Change.VALUES]
    assert watcher.look(mat.copy()) is Change.SIMILAR
    assert watcher.look(to_mat(ONE + S + sp.eye(100, k=-99))) is Change.PATTERN
