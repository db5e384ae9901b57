"""The scalars of a PETSc binary file, which it does not record."""

from pathlib import Path

import numpy as np
import pytest
from desk import B, I, S, assert_holds
from petsc_files import encoded, scalar_bytes
from support import COMPLEX, needs_complex

from skewksp._command.formats.petsc_binary import precision_of

pytestmark = pytest.mark.mpi
STEP = np.eye(len(I), k=1)
MATRICES = {
    "random": S + 0.5 * I,
    "stencil": 0.05 * I + STEP - STEP.T,
    "integers": np.diag(B) + 3 * STEP,
    "complex": S + 1j * abs(S),
    "imaginary": 1j * abs(S),
    "round and complex": 4 * I + (1j - 1) * STEP,
}
TYPES = {
    ">f4": "real single",
    ">f8": "real double",
    "quad": "real quadruple",
    ">c8": "complex single",
    ">c16": "complex double",
    "complex quad": "complex quadruple",
}


@pytest.mark.parametrize(
    ("matrix", "scalar"),
    [(name, t) for name, A in MATRICES.items() for t in TYPES if np.isrealobj(A) or "complex" in TYPES[t]],
)
def test_every_build(desk, matrix, scalar):
    """The manual asks for the precision of two builds to be named."""
    A, name = MATRICES[matrix], f"{TYPES[scalar]} precision"
    path = desk.write("A", encoded(A, scalar=scalar))
    label = f"{path}:{name.split()[1]}" if scalar in (">c8", "quad") else path
    if "complex" in name and not COMPLEX:
        desk.refused(path, f"{name}.*use a complex build", label)
    else:
        assert name in assert_holds(label, A.astype(scalar) if "single" in name else A)


@pytest.mark.parametrize(
    ("matrix", "scalar"), [*((name, ">c8") for name in MATRICES), ("random", "quad"), ("stencil", "quad")]
)
def test_another_precision_is_not_taken_for_double(desk, matrix, scalar):
    path = desk.write("A", encoded(MATRICES[matrix], scalar=scalar))
    desk.refused(path, f"does not say if .*{TYPES[scalar]}.*put :", path)


@pytest.mark.parametrize("scalar", [">f8", ">c16"])
def test_doubles_are_not_mistaken(scalar):
    rng = np.random.default_rng(0)
    for k in range(2, 32):
        x = rng.standard_normal(k)
        families = [
            *(x, x[:2], x.round(k % 5), x.astype("f4"), x * 10.0 ** rng.uniform(-20, 20, k)),
            *(1 + x * 10.0 ** -(k // 2), np.exp(-k * np.arange(25.0)), (x * 10 ** (k % 7)).round()),
            *([4, -1], [4.0**k, -(4.0 ** (k - 1))][: 2 * (k < 20)], [2 * (97 * k) ** 2, -((97 * k) ** 2), 1]),
            *([0.05, 1 / k], [0.05, k / 2], [1e30, 4, -1, x[0]], np.arange(k) / 64, [0]),
        ]
        for values in families:
            raw = np.frombuffer(scalar_bytes(np.array(values, float), scalar), "u1")
            assert precision_of(raw, np.dtype(scalar).itemsize, "", "") == "double", values


def test_the_user_settles_a_doubt(desk):
    """4 and -1 as complex singles have the bytes of 512 and -1/128 as doubles."""
    path = desk.write("A", encoded(4 * I - STEP, scalar=">c8"))
    desk.refused(path, "complex single precision or real double precision.*put :single or :double", path)
    assert assert_holds(f"{path}:double", 512 * I - STEP / 128) == "PETSc binary, real double precision"
    if COMPLEX:
        assert_holds(f"{path}:single", 4 * I - STEP)
    desk.refused(path, "does not fit .*put :single or :double", f"{path}:quadruple")
    desk.refused(path, "does not fit the precision 'A'", f"{path}:A")


@needs_complex
def test_a_vector_beside_complex_singles_has_to_be_named_too(desk):
    A, ones = MATRICES["complex"] + I, np.ones(len(I))
    path, rhs = desk.write("A", encoded(A, scalar=">c8")), desk.write("b", encoded(ones, scalar=">c8"))
    desk.refused(rhs, "put :single or :double", f"{path}:single", "--rhs", rhs)
    np.testing.assert_allclose(A @ desk.solve(f"{path}:single", Path(f"{rhs}:single")), ones, rtol=1e-4)


def test_the_report_names_both_types(desk):
    path, rhs = desk.write("A", encoded(S + I, scalar=">f4")), desk.write("b", encoded(B))
    run = desk.run(path, "--rhs", rhs)
    assert run["matrix"].endswith("real single precision)") and run["b"].endswith("real double precision)")
