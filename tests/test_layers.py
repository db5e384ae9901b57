"""No layer of the package reaches upward, and no imports or includes form a circle."""

import ast
import graphlib
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

import skewksp

PACKAGE = Path(skewksp.__file__).parent
LAYERS = [
    "_errors",
    "_petsc",
    "_kernels",
    "_operator",
    "_processes",
    "_methods",
    "_solve",
    "_setup",
    "_auto",
    "_ksp",
    "_command",
]
#: A C file's macros, constants and private functions.
DEFINITION = re.compile(
    r"^#define (?!CODE)(\w+)|^enum \{(.*?)\}|^(?:SPECIALISED|static)[\w *]* \*?(\w+)\(", re.M
)


def imports(package):
    """For each module, those that it imports anywhere: also in a function, or for the type checker alone."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in package.rglob("*.py")
    }
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        parent = module if path.name == "__init__.py" else module.rpartition(".")[0]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names} & paths.keys()
            elif isinstance(node, ast.ImportFrom):
                source = resolve_name("." * node.level + (node.module or ""), parent)
                names = (f"{source}.{alias.name}" for alias in node.names)
                graph[module] |= {name if name in paths else source for name in names} & paths.keys()
    return graph


def includes(folder):
    """For each C file, those that it includes or has each_variant.h compile.

    A header that uses what a .c file defines depends on that file, though it does not say so.
    """
    texts = {
        path.resolve(): re.sub(r"/\*.*?\*/", "", path.read_text(), flags=re.DOTALL)
        for path in folder.rglob("*.[ch]")
    }
    graph = {
        path: {
            (path.parent / name).resolve() for name in re.findall(r'#(?:include|define CODE) "(.+)"', text)
        }
        for path, text in texts.items()
    }
    for path in (path for path in texts if path.suffix == ".c"):
        defined = set(re.findall(r"[A-Za-z_]\w*", " ".join(map("".join, DEFINITION.findall(texts[path])))))
        for header in graph[path]:
            parameters = set(re.findall(r"#ifndef (\w+)", texts[header]))
            if (defined - parameters) & set(re.findall(r"\w+", texts[header])):
                graph[header].add(path)
    return graph


def circle(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


@pytest.mark.parametrize("layer", LAYERS[2:])
def test_a_layer_imports_only_from_below(layer):
    imported = {
        name.split(".")[1]
        for module, names in imports(PACKAGE).items()
        if f"{module}.".startswith(f"skewksp.{layer}.")
        for name in names - {"skewksp"}
    }
    assert imported - {layer}
    assert imported <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_no_imports_form_a_circle():
    assert circle(imports(PACKAGE)) is None


def test_no_includes_form_a_circle():
    assert circle(includes(PACKAGE / "_kernels/c")) is None


@pytest.mark.parametrize(
    "back",
    [
        "from ..a import x",
        "from .. import a",
        "import package.a",
        "if TYPE_CHECKING:\n    from ..a import x",
        "def late():\n    from package.a import x",
    ],
)
def test_a_circle_of_imports_is_seen(back, tmp_path):
    package = tmp_path / "package"
    (package / "sub").mkdir(parents=True)
    (package / "a.py").write_text("from .sub import name")
    (package / "sub/__init__.py").write_text("from .b import name")
    (package / "sub/b.py").write_text("import os")
    assert circle(imports(package)) is None
    (package / "sub/b.py").write_text(back)
    assert set(circle(imports(package))) == {"package.a", "package.sub", "package.sub.b"}


@pytest.mark.parametrize("back", ['#include "a.c"', "int y = LIMIT;", "int y = END;", "int y = put(1);"])
def test_a_circle_of_includes_is_seen(back, tmp_path):
    (tmp_path / "a.c").write_text('enum { LIMIT = 2 };\n#define END 1\nstatic int put(int);\n#include "b.h"')
    (tmp_path / "b.h").write_text("int y = 0; /* not LIMIT */")
    assert circle(includes(tmp_path)) is None
    (tmp_path / "b.h").write_text(back)
    assert {path.name for path in circle(includes(tmp_path))} == {"a.c", "b.h"}
