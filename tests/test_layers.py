"""No layer of the package reaches upward."""

import ast
from pathlib import Path

import pytest

import skewksp

PACKAGE = Path(skewksp.__file__).parent
LAYERS = [
    "_errors",
    "_petsc",
    "_vectors",
    "_kernels",
    "_operator",
    "_processes",
    "_methods",
    "_driver",
    "_command",
]


@pytest.mark.parametrize("layer", LAYERS[3:])
def test_a_layer_imports_only_from_below(layer):
    nodes = [
        node for path in (PACKAGE / layer).glob("*.py") for node in ast.walk(ast.parse(path.read_text()))
    ]
    outside = [node for node in nodes if isinstance(node, ast.ImportFrom) and node.level == 2]
    imported = {(node.module or node.names[0].name).split(".")[0] for node in outside} - {"__all__"}
    assert imported
    assert imported <= set(LAYERS[: LAYERS.index(layer)])
