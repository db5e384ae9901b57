"""The PC is the application's: what programs do with it under gmres, they can do under Auto."""

import numpy as np
import problems
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from petsc4py import PETSc
from support import (
    WORLD,
    fill,
    from_options,
    last_record,
    make_ksp,
    needs_complex,
    options,
    run,
    solve,
    to_array,
    to_mat,
)

pytestmark = pytest.mark.mpi
SELF = PETSc.COMM_SELF
AUTO = "-ksp_type python -ksp_python_type skewksp.Auto"
C, B = problems.convection_diffusion(), problems.random_vector(100)
#: Auto takes no PC for this one.
SHIFTED = sp.csr_matrix(problems.convection(40, 0.5))
LONG_B = problems.random_vector(1600)


def assert_solves(result, A, b=B, rtol=1e-10):
    assert result.reason > 0
    assert norm(b - A @ result.x) <= rtol * norm(b)


def both(mat, text=""):
    """A KSP with gmres, and one with Auto, from the same options."""
    for solver in "-ksp_type gmres -ksp_pc_side right", AUTO:
        with options(f"{solver} -ksp_rtol 1e-10 {text}"):
            yield from_options(mat)


def applied(pc, b):
    x, rhs = pc.getOperators()[1].createVecs()
    pc.apply(fill(rhs, b), x)
    return to_array(x)


def split(pc, *fields):
    pc.setType("fieldsplit")
    own = np.arange(*pc.getOperators()[0].getOwnershipRange(), dtype=PETSc.IntType)
    sets = (PETSc.IS().createGeneral(own[field(own)], pc.comm) for field in fields)
    pc.setFieldSplitIS(*((str(i), one) for i, one in enumerate(sets)))


EVEN_ODD = (lambda rows: rows % 2 == 0), (lambda rows: rows % 2 == 1)


@pytest.mark.parametrize("method", ["Auto", "S3MR", "LSQR"])
@pytest.mark.parametrize("kind", [None, "sor", "jacobi"])
@pytest.mark.parametrize(("A", "b"), [(C, B), (SHIFTED, LONG_B)], ids=["C", "shifted"])
def test_operators_given_to_a_pc_that_the_application_holds(method, kind, A, b):
    ksp = make_ksp(method, to_mat(A), pc=kind)
    pc = ksp.getPC()
    for shift, setter in enumerate([pc, pc, ksp, pc]):
        new = A + shift * sp.identity(len(b))
        setter.setOperators(*[to_mat(new)] * 2)
        x, rhs = ksp.getOperators()[0].createVecs()
        ksp.solve(fill(rhs, b), x)
        assert ksp.getConvergedReason() > 0 and norm(b - new @ to_array(x)) <= 1e-10 * norm(b)
    ksp.destroy()


@pytest.mark.parametrize("method", ["Auto", "S3MR"])
@pytest.mark.parametrize("kind", [None, "asm", "jacobi"])
@pytest.mark.parametrize("solves", [False, True])
@pytest.mark.parametrize(("A", "b"), [(C, B), (SHIFTED, LONG_B)], ids=["C", "shifted"])
def test_a_pc_that_the_application_holds_can_be_applied(method, kind, solves, A, b):
    ours, theirs = (make_ksp(method, to_mat(A), pc=kind) for _ in range(2))
    theirs.setType("gmres")
    results = []
    for ksp in ours, theirs:
        pc = ksp.getPC()
        run(ksp, b) if solves else ksp.setUp()
        pc.setUp()
        results.append(applied(pc, b))
        ksp.destroy()
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("method", ["Auto", "S3MR"])
@pytest.mark.parametrize("kind", ["fieldsplit", "asm"])
def test_sub_solvers_can_be_reached_and_configured_after_set_up(method, kind):
    ksp = make_ksp(method, to_mat(C), pc=kind)
    if kind == "fieldsplit":
        split(ksp.getPC(), *EVEN_ODD)
    ksp.setUp()
    for sub in ksp.getPC().getASMSubKSP() if kind == "asm" else ksp.getPC().getFieldSplitSubKSP():
        sub.getPC().setType("lu" if kind == "asm" else "jacobi")
    result = run(ksp, B)
    assert_solves(result, C)
    if (method, kind, WORLD.size) == ("Auto", "asm", 1):
        assert result.iterations == 1
    ksp.destroy()


@pytest.mark.parametrize("text", ["", "-pc_type ilu"])
def test_ilu_after_a_solve(text):
    seen = []
    for ksp in both(to_mat(C, comm=SELF), text):
        run(ksp, B)
        ksp.getPC().setFactorLevels(20)
        exact = run(ksp, B).iterations
        entries = ksp.getPC().getFactorMatrix().getInfo()["nz_used"]
        ksp.getPC().setType("none")
        seen.append((entries, exact, run(ksp, B).iterations > 15, list(applied(ksp.getPC(), B))))
    assert seen[0] == seen[1] and seen[0][0] > C.nnz and seen[0][1:] == (1, True, list(B))


@pytest.mark.parametrize("method", ["Auto", "S3LQ"])
@pytest.mark.parametrize("by_itself", [False, True])
def test_the_default_pc_costs_nothing_and_cannot_fail(method, by_itself):
    PETSc.Log.begin()
    events = [PETSc.Log.Event(name) for name in ("MatLUFactorNum", "MatILUFactorSym")]
    before = [event.getPerfInfo()["count"] for event in events]
    with options(f"-ksp_type python -ksp_python_type skewksp.{method}"):
        ksp = from_options(to_mat(SHIFTED))
        for A in SHIFTED, 2 * SHIFTED, sp.kron(sp.identity(800), problems.J), SHIFTED:
            ksp.setOperators(to_mat(A))
            if by_itself:
                ksp.setFromOptions()
                ksp.setUp()
            assert_solves(run(ksp, LONG_B), A, LONG_B, 1e-5)
    assert [event.getPerfInfo()["count"] for event in events] == before
    ksp.destroy()


def test_a_pc_that_fails_on_one_rank():
    A = C.tolil()
    A[80, 80] = 0
    ksp = make_ksp("Auto", to_mat(A))
    split(ksp.getPC(), *EVEN_ODD[::-1])
    with options("-fieldsplit_1_pc_type asm"):
        ksp.setFromOptions()
        for _ in range(2):
            assert_solves(run(ksp, B), A)
            ksp.setOperators(to_mat(A))
    assert not last_record(ksp).route.uses_pc
    ksp.destroy()


INDEFINITE = problems.convection_diffusion(24, -1.05, -0.95) - 0.9 * sp.identity(576)


class Useless:
    def apply(self, pc, x, y):
        y.array[:] = x.array_r * (np.arange(x.getSize()) % 2)


def test_a_better_pc_is_taken():
    ksp, b = (
        make_ksp(
            "Auto", to_mat(INDEFINITE, comm=SELF), pc="python", rtol=1e-6, max_it=30000, factor_memory=0
        ),
        LONG_B[:576],
    )
    ksp.getPC().setPythonContext(Useless())
    assert run(ksp, b).iterations > 100 and not last_record(ksp).route.uses_pc
    ksp.getPC().setType("lu")
    assert [run(ksp, b).iterations for _ in range(2)] == [1, 1]


def test_a_preconditioning_matrix_that_is_refilled_is_taken():
    mat, b = to_mat(INDEFINITE, comm=SELF), LONG_B[:576]
    pmat = mat.copy()
    pmat.shift(-2.3)
    ksp = make_ksp("Auto", mat, pmat, pc="lu", rtol=1e-6, max_it=30000, factor_memory=0)
    assert run(ksp, b).iterations > 100 and not last_record(ksp).route.uses_pc
    mat.copy(pmat)
    assert run(ksp, b).iterations == 1


def test_a_pc_that_varies_gets_a_flexible_solver():
    A, velocities = problems.stokes(10)
    b, counts = LONG_B[: A.shape[0]], []
    inner = "".join(f" -fieldsplit_{i}_ksp_rtol 0.1 -fieldsplit_{i}_pc_type none" for i in (0, 1))
    for solver in "-ksp_type fgmres", AUTO:
        with options(f"{solver} -ksp_rtol 1e-8 -pc_type fieldsplit -pc_fieldsplit_type schur {inner}"):
            ksp = from_options(to_mat(A))
            split(ksp.getPC(), lambda rows: rows < velocities, lambda rows: rows >= velocities)
            assert_solves(result := run(ksp, b), A, b, 1e-8)
        counts.append(result.iterations)
        ksp.destroy()
    assert counts[1] <= counts[0] + 2


@pytest.mark.parametrize(
    "text", ["-pc_type asm -sub_pc_type lu", "-pc_type bjacobi -sub_pc_type lu", "-pc_factor_levels 60"]
)
def test_chosen_blocks_come_first_at_a_long_step(text):
    A = sp.csr_matrix(
        np.eye(576) + 0.2 * (4 * np.eye(576) - problems.laplacian(24)) + 30 * problems.convection(24, 0)
    )
    with options(f"{AUTO} {text}"):
        assert run(from_options(to_mat(A, comm=SELF)), LONG_B[:576]).iterations == 1


@needs_complex
def test_a_large_imaginary_diagonal_is_not_taken_for_convection():
    laplacian = sp.csr_matrix(problems.laplacian(40))
    A = sp.identity(1600) * (1 + 0.8) - 0.2 * laplacian + 5j * laplacian
    result = solve("Auto", A, LONG_B, rtol=1e-8)
    assert_solves(result, A, LONG_B, 1e-8)
    assert result.iterations < solve("LSQR", A, LONG_B, rtol=1e-8).iterations / 4


class LateFactor:
    calls = 0

    def preSolve(self, pc, ksp, b, x):
        self.calls += 1
        self.inverse = pc.getOperators()[1].getDiagonal()
        self.inverse.reciprocal()

    def apply(self, pc, x, y):
        y.pointwiseMult(x, self.inverse)

    applyTranspose = apply


@pytest.mark.parametrize("method", ["Auto", "LSQR"])
def test_a_pc_is_not_applied_before_its_presolve_which_runs_once(method):
    ksp, context = make_ksp(method, to_mat(C), pc="python"), LateFactor()
    ksp.getPC().setPythonContext(context)
    assert_solves(run(ksp, B), C)
    assert (context.calls, ksp.getPC().getType()) == (1, "python")
    ksp.destroy()


@pytest.mark.skipif(PETSc.Sys.getVersion() >= (3, 26), reason="this PETSc has no -ksp_diagonal_scale")
def test_a_reused_pc_is_that_of_the_scaled_matrix():
    A = sp.diags(np.geomspace(1, 1e3, 100)) @ C
    text = "-ksp_diagonal_scale -ksp_diagonal_scale_fix -ksp_reuse_preconditioner -pc_type lu"
    for ksp in both(to_mat(A, comm=SELF), text):
        x, b = ksp.getOperators()[0].createVecs()
        ksp.solve(fill(b, B), x)
        assert (ksp.getConvergedReason() > 0, ksp.getIterationNumber()) == (True, 1)


@pytest.mark.parametrize(("A", "b"), [(C, B), (SHIFTED, LONG_B)], ids=["C", "shifted"])
def test_the_knoll_guess_comes_from_the_default_pc(A, b):
    first = [run(ksp, b).history[0] for ksp in both(to_mat(1e6 * A), "-ksp_knoll")]
    assert first[1] == pytest.approx(first[0], rel=1e-10)


@pytest.mark.parametrize("kind", ["redistribute", "eisenstat"])
@pytest.mark.parametrize("guess", [None, np.ones(100)], ids=["zero", "guess"])
def test_a_pc_that_rewrites_the_system_is_used(kind, guess):
    with options(f"{AUTO} -ksp_rtol 1e-10 -pc_type {kind}"):
        ksp = from_options(to_mat(C, comm=SELF if kind == "eisenstat" else WORLD))  # PETSc's fails on more
        for _ in range(2):
            assert_solves(result := run(ksp, B, guess), C)
    assert last_record(ksp).route.uses_pc == (kind != "eisenstat") and result.iterations < 30
    ksp.destroy()


def test_a_field_split_with_s2mr_on_a_block_without_a_diagonal():
    A = sp.block_diag([problems.convection(6, 0), C[:36, :36]]).tolil()
    A[40, 3] = 1
    blocks = "-fieldsplit_0_ksp_type python -fieldsplit_0_ksp_python_type skewksp.S2MR"
    with options(
        f"{AUTO} -pc_type fieldsplit {blocks} -fieldsplit_1_ksp_type gmres -fieldsplit_ksp_rtol 1e-9"
    ):
        ksp = from_options(to_mat(A))
        split(ksp.getPC(), lambda rows: rows < 36, lambda rows: rows >= 36)
        result = run(ksp, B[:72])
    assert_solves(result, A, B[:72], 1e-5)
    assert last_record(ksp).route.uses_pc and result.iterations <= 3
    ksp.destroy()
