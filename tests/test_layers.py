"""No layer of the package reaches upward."""

import ast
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


@pytest.mark.parametrize("layer", LAYERS[2:])
def test_a_layer_imports_only_from_below(layer):
    outside = [
        node
        for path in (PACKAGE / layer).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.level == len(path.relative_to(PACKAGE).parts)
    ]
    imported = {(node.module or node.names[0].name).split(".")[0] for node in outside} - {"_TYPES"}
    assert imported
    assert imported <= set(LAYERS[: LAYERS.index(layer)])
