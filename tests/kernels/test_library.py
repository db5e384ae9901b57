"""Which library a copy of the package loads."""

import runpy
import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT, launch, needs_fused

import skewksp
from skewksp._kernels import library

pytestmark = needs_fused


def copy_package(root, compiled):
    shutil.copytree(Path(skewksp.__file__).parent, root / "skewksp", ignore=shutil.ignore_patterns("*.so"))
    if compiled:
        return Path(shutil.copy(library.find(), root / "skewksp/_kernels"))


def found_by(root):
    return runpy.run_path(str(root / "skewksp/_kernels/library.py"))["find"]()


def edit(root, name):
    with open(root / "skewksp/_kernels/c" / name, "a") as source:
        source.write("\n")


@pytest.fixture
def after_pip(tmp_path, monkeypatch):
    """A source tree, and the library that `pip install .` has put elsewhere."""
    tree = tmp_path / "tree"
    copy_package(tree, compiled=False)
    (tree / "setup.py").touch()
    installed = copy_package(tmp_path / "site", compiled=True)
    monkeypatch.syspath_prepend(tmp_path / "site")
    return tree, installed


def test_a_source_tree_runs_the_installed_library(after_pip):
    tree, installed = after_pip
    program = "from skewksp._kernels.fused import binding as b; print(b.__file__, b._library, b.available())"
    output = launch("-c", program, cwd=tree, env={"PYTHONPATH": sys.path[0]}).stdout
    assert str(tree) in output and str(installed) in output and "baseline" in output


@pytest.mark.parametrize("name", ["pack.c", "csr.h", "interface/sweep.h", "new.c"])
def test_a_library_from_other_sources_is_refused(after_pip, name):
    tree, installed = after_pip
    for root in tree, installed.parents[2]:
        assert found_by(root) == installed
        edit(root, name)
        assert found_by(root) is None


def test_a_stale_library_in_the_tree_is_passed_over(after_pip):
    tree, installed = after_pip
    (tree / "skewksp/_kernels" / installed.name).write_bytes(b"from an earlier version")
    assert found_by(tree) == installed


def test_the_tests_do_not_pass_without_kernels_unless_asked(tmp_path):
    copy_package(tmp_path, compiled=False)
    command = "-m", "pytest", "-p", "no:cacheprovider", ROOT / "tests/kernels/test_library.py"
    refused = launch(*command, cwd=tmp_path, check=False)
    assert refused.returncode and "kernels are not compiled" in refused.stderr
    assert " skipped in " in launch(*command, "--without-kernels", cwd=tmp_path).stdout
