import pytest

from skewksp._kernels.fused import binding


@pytest.fixture(params=binding.available())
def instruction_set(request, monkeypatch):
    monkeypatch.setattr(binding, "available", lambda: (request.param,))
