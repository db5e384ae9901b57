"""The manual's code samples run, and its links lead somewhere."""

import re
import shlex

import pytest
from support import ROOT, launch

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_samples(page, tmp_path):
    assert "Traceback" not in launch("-c", "\n".join(blocks(page, "python")), cwd=tmp_path).stderr


def example_commands():
    """The shell samples that run the convection example at its small default size."""
    text = "\n".join(block for page in PAGES for block in blocks(page, "sh")).replace("\\\n", " ")
    found = re.findall(r"^(?:mpirun -n (\d) )?python (examples/convection2d\.py.*)", text, re.MULTILINE)
    return [(int(ranks or 1), command) for ranks, command in found if not re.search(r"-m \d{4}", command)]


@pytest.mark.parametrize(("ranks", "command"), example_commands())
def test_shell_samples(ranks, command, tmp_path):
    program, *arguments = shlex.split(command, comments=True)
    assert "CONVERGED" in launch(ROOT / program, *arguments, ranks=ranks, cwd=tmp_path).stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
