"""Python's view of the kernels' structs is the C compiler's."""

import ctypes

import problems
import pytest
from support import ROOT, launch, needs_fused, to_mat

from skewksp._kernels.fused import binding
from skewksp._kernels.fused.assembled import AssembledMat
from skewksp._kernels.fused.base import Operand
from skewksp._kernels.fused.lanczos import FusedLanczos

pytestmark = needs_fused


def test_every_field_is_where_the_compiler_puts_it(tmp_path):
    claims = []
    for name, kind in vars(binding.c).items():
        if isinstance(kind, int):
            claims.append(f"{name} == {kind}")
        elif hasattr(kind, "_fields_"):
            claims.append(f"sizeof({name}) == {ctypes.sizeof(kind)}")
            claims += [
                f"offsetof({name}, {field}) == {getattr(kind, field).offset}" for field, _ in kind._fields_
            ]
    assert len(claims) > 100
    source = tmp_path / "claims.c"
    lines = [
        "#include <stddef.h>",
        '#include "interface.h"',
        *(f'_Static_assert({x}, "{x}");' for x in claims),
    ]
    source.write_text("\n".join(lines))
    launch("cc", "-fsyntax-only", f"-I{ROOT}/skewksp/_kernels/c", source)


def test_a_task_has_the_fields_that_a_schedule_writes():
    assert [name for name, _ in binding.c.Task._fields_] == ["kind", "step", "first", "end"]


def test_a_field_that_c_does_not_have_is_an_error():
    with pytest.raises(AttributeError):
        binding.c.Step(alpha=1.0)


@pytest.mark.parametrize(
    "text", ["typedef struct { long double x; } Wide;", "union { int a; };", "float f(void);"]
)
def test_a_declaration_that_the_binding_cannot_follow_is_an_error(text):
    with pytest.raises((KeyError, ValueError)):
        binding.parse(text)


def test_a_fifth_register_is_an_error():
    mat = to_mat(problems.J)
    kernels, vecs = FusedLanczos(mat.comm, False), mat.createVecs()
    kernels.load(Operand(mat, False, None, 1.0, vecs, AssembledMat(mat)), 0.0, None)
    registers = kernels.registers()
    assert [registers.claim()[0] for _ in range(4)] == [0, 1, 2, 3]
    with pytest.raises(IndexError, match="4 registers"):
        registers.claim()
