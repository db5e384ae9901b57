"""Finds the library that was compiled from this package's C sources. setup.py runs this file too."""

import hashlib
import sys
from glob import glob
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

_HERE = Path(__file__).resolve().parent


def source_digest() -> str:
    """The library carries this string, as it was when that was compiled."""
    names = sorted(glob("c/**/*.[ch]", root_dir=_HERE, recursive=True))
    return hashlib.sha256(b"\0".join((_HERE / name).read_bytes() for name in names)).hexdigest()


def find() -> Path | None:
    """One from other sources counts as none. PETSc would hide an error that is raised during an import."""
    root = _HERE.parents[1]
    # `pip install .` leaves none in the source tree, and yet Python imports that tree when started in it.
    roots = [root, *map(Path, sys.path)] if (root / "setup.py").exists() else [root]
    paths = (top / f"skewksp/_kernels/_compiled{suffix}" for top in roots for suffix in EXTENSION_SUFFIXES)
    digest = source_digest().encode()
    return next((path for path in paths if path.exists() and digest in path.read_bytes()), None)
