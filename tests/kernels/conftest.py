import pytest

from skewksp._kernels import library


@pytest.fixture(params=library.available(), ids=lambda f: f.instruction_set)
def instruction_set(request, monkeypatch):
    monkeypatch.setattr(library, "available", lambda: (request.param,))
