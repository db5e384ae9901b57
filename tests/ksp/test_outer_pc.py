"""What becomes of the KSP's own PC."""

import problems
import pytest
from support import (
    WORLD,
    from_options,
    options,
    run,
    to_mat,
    view,
)

pytestmark = pytest.mark.mpi


def test_the_default_pc_is_dropped_in_silence(capfd, tmp_path):
    with options("-ksp_type python -ksp_python_type skewksp.S2MR"):
        ksp = from_options(to_mat(problems.J))
    assert run(ksp, [1, 2]).reason > 0
    assert (ksp.getPC().getType(), capfd.readouterr().err) == ("none", "")


@pytest.mark.parametrize("pc", ["jacobi", "ilu"])
def test_a_pc_that_was_asked_for_gets_one_warning(pc, capfd, tmp_path):
    mat = to_mat(problems.J)
    with options(f"-ksp_type python -ksp_python_type skewksp.S3MR -pc_type {pc}"):
        ksp = from_options(mat)
        for _ in range(3):
            assert run(ksp, [1, 2]).reason > 0
            mat.scale(2)
            ksp.setOperators(mat)
            ksp.setFromOptions()
    assert capfd.readouterr().err.splitlines() == [
        f"skewksp.S3MR warning: the PC {pc} is ignored, because a preconditioner would destroy the structure"
    ] * (WORLD.rank == 0)
    assert f"preconditioner: {pc} is ignored" in view(ksp, tmp_path)
