"""The manual's code samples run, and its links lead somewhere."""

import re
import shlex

import pytest
from programs.test_hosts import CONFIG, compile_c
from support import ROOT, launch

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
TUTORIAL = ROOT / "docs/tutorial.md"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def python_of(page):
    """Its samples as one program, but for those that are a piece of a FEniCSx or a Firedrake program."""
    return "\n".join(b for b in blocks(page, "python") if not re.search("LinearProblem|solver_parameters", b))


@pytest.mark.parametrize(
    "page", [page for page in PAGES if python_of(page) and page != TUTORIAL], ids=lambda page: page.name
)
def test_python_samples(page, tmp_path):
    assert "Traceback" not in launch("-c", python_of(page), cwd=tmp_path).stderr


def test_the_tutorial(tmp_path):
    """Its Python reads the system that one of its commands has saved."""
    program = compile_c("examples/advection_ts.c", tmp_path)
    text = "\n".join(blocks(TUTORIAL, "sh")).replace("\\\n", " ")
    for arguments in re.findall(r"^\./advection_ts (.*skewksp.*)", text, re.MULTILINE):
        output = launch(program, *shlex.split(arguments), cwd=tmp_path, env=CONFIG).stdout
        assert abs(float(re.search(r"change of the norm: (\S+)", output)[1])) < 1e-4
    output = launch("-c", python_of(TUTORIAL), cwd=tmp_path).stdout
    error, bound = map(float, re.search(r"error (\S+), bound (\S+)", output).groups())
    assert error <= bound < 1e-6
    assert (tmp_path / "history.png").exists()


def example_commands():
    """The shell samples that run the convection example at its small default size."""
    text = "\n".join(block for page in PAGES for block in blocks(page, "sh")).replace("\\\n", " ")
    found = re.findall(r"^(?:mpirun -n (\d) )?python (examples/convection2d\.py.*)", text, re.MULTILINE)
    return [(int(ranks or 1), command) for ranks, command in found if not re.search(r"-m \d{4}", command)]


@pytest.mark.parametrize(("ranks", "command"), example_commands())
def test_shell_samples(ranks, command, tmp_path):
    program, *arguments = shlex.split(command, comments=True)
    assert "CONVERGED" in launch(ROOT / program, *arguments, ranks=ranks, cwd=tmp_path).stdout


def anchors(page):
    """Those that GitHub gives the page's headings."""
    prose = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    def leads_somewhere(path, anchor):
        target = page.parent / path if path else page
        return target.exists() and (not anchor or anchor in anchors(target))

    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text())
    assert [link for link in links if not leads_somewhere(*link)] == []
