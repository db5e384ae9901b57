"""``--plot``."""

import sys

import pytest

pytestmark = pytest.mark.mpi


def test_plot(desk, path, monkeypatch):
    picture = desk.folder / "h.svg"
    run = desk.run(path, "--shift", 1, "--plot", picture, "--compare", "-ksp_max_it", 5, "--method", "S3MR")
    assert run.status == 1
    for curve in "skewksp.S3MR: residual", "skewksp.S3MR: error bound", "gmres: residual":
        assert curve in picture.read_text()
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert desk.refused(picture, "pip install matplotlib", path, "--plot", picture).out == ""
