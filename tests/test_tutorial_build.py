"""The tutorial's first commands, as they are printed."""

import re
from pathlib import Path

import petsc4py
import pytest
from support import ROOT, launch


def test_the_tutorial_builds_its_program_against_petsc4pys_petsc(tmp_path, monkeypatch):
    config = petsc4py.get_config()
    if config["PETSC_ARCH"] or not Path(config["PETSC_DIR"], "include/petscts.h").exists():
        pytest.skip("needs a PETSc that is installed with its headers")
    monkeypatch.delenv("OMPI_CC")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    build, switch = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)[:2]
    output = launch("sh", "-ec", build + switch, cwd=tmp_path).stdout
    _, change = re.findall(r"change of the norm: (\S+)", output)
    assert abs(float(change)) < 1e-4
