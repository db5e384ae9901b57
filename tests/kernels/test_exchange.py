"""The exchanges of a set-up, against what one rank finds alone."""

import numpy as np
import pytest
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from support import WORLD, gathered

from skewksp._petsc.exchange import deliver
from skewksp._petsc.forest import Roots

pytestmark = pytest.mark.mpi
COMM = WORLD.tompi4py()


@pytest.mark.parametrize("dtype", [np.int32, float, complex])
def test_items_arrive_by_sender_and_in_order(dtype):
    """Rounds follow each other closely, some ranks send nothing, and the program has a receive waiting."""
    programs = COMM.irecv()
    for seed in range(30):
        rng = np.random.default_rng(seed)
        counts = rng.choice([0, 1, 7, 20000], COMM.size)
        owners = [rng.integers(COMM.size, size=count) for count in counts]
        items = [rng.integers(1000, size=(2, count)).astype(dtype) for count in counts]
        arrived = deliver(COMM, owners[COMM.rank], *items[COMM.rank])
        expected = np.hstack(items)[:, np.concatenate(owners) == COMM.rank]
        np.testing.assert_array_equal(arrived, expected)
        assert arrived.dtype == dtype
    COMM.send("its own", COMM.rank)
    assert programs.wait() == "its own"


@pytest.mark.parametrize("seed", range(6))
def test_roots_join_into_the_connected_components(seed):
    rng = np.random.default_rng(seed)
    n = 60 * COMM.size
    height = rng.standard_normal(n)
    path = rng.permutation(n) if seed % 2 else np.arange(n)
    a, b = rng.integers(n, size=(2, n * 2 // 3)) if seed > 1 else (path[1:], path[:-1])
    ties = np.column_stack([a, b, height[a] - height[b]])
    component = connected_components(coo_matrix((np.ones(len(a)), (a, b)), (n, n)), directed=False)[1]
    lowest = np.unique(component, return_index=True)[1][component]

    roots = Roots(COMM, np.arange(0, n + 1, 60), ties[COMM.rank :: COMM.size])
    index = roots.index.astype(int)
    np.testing.assert_array_equal(gathered(index), np.union1d(a, b))
    np.testing.assert_array_equal(roots.parent, lowest[index])
    np.testing.assert_array_equal(roots.at_parents(height[index]), height[lowest[index]])
    np.testing.assert_allclose(roots.level, (height - height[lowest])[index], atol=1e-12)
    np.testing.assert_allclose(roots.levels_of(a), (height - height[lowest])[a], atol=1e-12)
