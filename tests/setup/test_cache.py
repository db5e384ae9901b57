"""What the cache keeps, and what it destroys."""

import pytest
from support import WORLD

from skewksp._setup.cache import Cache, Level

pytestmark = pytest.mark.mpi


class Item:
    def __init__(self, log, name):
        self.destroy = lambda: log.append(name)


def test_a_key_that_changes_on_one_rank_empties_its_level_and_the_later_ones_on_all():
    cache, destroyed = Cache(), []
    cache.validate(WORLD, Level.SIZES, "a", "b", "c")
    for level in Level:
        cache.keep(level, Item(destroyed, level))
    cache.validate(WORLD, Level.SIZES, "a", "b", "c")
    assert destroyed == []
    cache.validate(WORLD, Level.SIZES, "a", "b", "c" if WORLD.rank else "new")
    assert destroyed == [Level.SOLVER, Level.OPTIONS, Level.VALUES]


def test_an_item_is_made_once_for_each_kind():
    cache, destroyed = Cache(), []
    items = [cache.get(Level.PATTERN, "x", lambda k=kind: Item(destroyed, k), kind) for kind in "aab"]
    assert items[0] is items[1] is not items[2] is cache.find(Level.PATTERN, "x")
    assert destroyed == ["a"]
