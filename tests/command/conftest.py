import pytest

pytest.register_assert_rewrite("desk")

from desk import Desk, S, market  # noqa: E402


@pytest.fixture
def desk(tmp_path, capfd):
    return Desk(tmp_path, capfd)


@pytest.fixture
def path(desk):
    """A skew matrix with no stored diagonal."""
    return desk.write("S.mtx", market(S, sparse=True))
