"""After an exception, an interrupt or a failed PC, the next solve is as good as a new KSP's."""

import copy
import gc
import pickle
import signal

import numpy as np
import problems
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from petsc4py import PETSc
from support import (
    WORLD,
    cause,
    fill,
    from_options,
    interrupt_at,
    last_record,
    logged,
    make_ksp,
    needs_fused,
    options,
    raises,
    refill,
    run,
    solve,
    to_array,
    to_mat,
)

import skewksp
from skewksp._petsc.ksp import collect_garbage

pytestmark = [pytest.mark.mpi, pytest.mark.usefixtures("sound_log")]
SELF = PETSc.COMM_SELF
AUTO = "-ksp_type python -ksp_python_type skewksp.Auto"
C, B = problems.convection_diffusion(), problems.random_vector(100)


def assert_solves(result, A, b=B, rtol=1e-10):
    assert result.reason > 0 and norm(b - A @ result.x) <= rtol * norm(b)


def bilinear_elements(m=8):
    """As a MatIS in which each rank has a strip of the elements, and as an array."""
    first, end = (m * rank // WORLD.size for rank in (WORLD.rank, WORLD.rank + 1))

    def line(count):
        middle, off = np.r_[1, np.full(count - 1, 2.0), 1], np.ones(count)
        return sp.diags([off, 2 * middle, off], [-1, 0, 1]) / 6, sp.diags([-off, middle, -off], [-1, 0, 1])

    def assemble(rows):
        (My, Ky), (Mx, Kx) = line(rows), line(m)
        return (sp.kron(My, Mx + Kx) + sp.kron(Ky, Mx)).tocsr()

    nodes = PETSc.LGMap().create(
        np.arange(first * (m + 1), (end + 1) * (m + 1), dtype=PETSc.IntType), comm=WORLD
    )
    mat = PETSc.Mat().create(WORLD)
    mat.setSizes(((None, (m + 1) ** 2),) * 2)
    mat.setType("is")
    mat.setLGMap(nodes, nodes)
    mat.setISLocalMat(to_mat(assemble(end - first), comm=SELF))
    mat.assemble()
    return mat, assemble(m)


@pytest.mark.parametrize("kind", ["bddc", "deflation"])
def test_a_pcs_hooks_run_once(kind):
    mat, A = bilinear_elements()
    b, guess = B[:81], problems.random_vector(81, 1) / 20
    with options(f"{AUTO} -ksp_rtol 1e-9 -pc_type {kind}"):
        ksp = from_options(mat if kind == "bddc" else to_mat(A))
        for _ in range(2):
            assert_solves(run(ksp, b, guess), A, b, 2e-9)  # this checks b too
            assert ksp.getInitialGuessNonzero() and last_record(ksp).route.uses_pc
    ksp.destroy()


@pytest.mark.skipif(PETSc.Sys.getVersion() >= (3, 26), reason="this PETSc has no -ksp_diagonal_scale")
def test_a_pc_that_is_ignored_does_not_get_the_system_scaled_twice():
    A = sp.diags(np.linspace(1, 30, 100)) @ C
    with options(
        "-ksp_type python -ksp_python_type skewksp.LSQR -pc_type sor -ksp_diagonal_scale -ksp_rtol 1e-12"
    ):
        ksp = from_options(to_mat(A))
    for _ in range(2):
        x, b = ksp.getOperators()[0].createVecs()
        ksp.solve(fill(b, B), x)
        assert ksp.getConvergedReason() > 0 and norm(B - A @ to_array(x)) <= 1e-10 * norm(B)


@pytest.mark.parametrize("method", ["Auto", "S3MR"])
@pytest.mark.parametrize("transposed", [False, True])
def test_any_number_of_exceptions(method, transposed):
    ksp = make_ksp(method, mat := to_mat(C))
    x, b = mat.createVecs()
    ksp.setInitialGuessNonzero(True)
    ksp.setMonitor(lambda ksp, iteration, _: 1 / (iteration - 2))
    for _ in range(4):
        x.set(0)  # PETSc then clears the flag for the time of the solve
        with raises(ZeroDivisionError):
            (ksp.solveTranspose if transposed else ksp.solve)(fill(b, B), x)
        assert ksp.getInitialGuessNonzero()
    ksp.monitorCancel()
    solves, result = logged("KSPSolve"), run(ksp, B)
    assert logged("KSPSolve") > solves
    np.testing.assert_array_equal(result.x, solve(method, C, B).x)


def test_any_number_of_refusals():
    ksp = make_ksp("S3MR", to_mat(C))
    run(ksp, B)
    for seed in range(4):
        ksp.setOperators(to_mat(problems.random_matrix(100, 100, seed)))
        with raises(match="not shifted skew"):
            run(ksp, B)
    ksp.setOperators(to_mat(C))
    assert_solves(run(ksp, B), C)


INTERRUPTED = {
    "Chebyshev": ("Auto", problems.five_points(30, -0.5, 0.05, 0.5), {}),
    "the splitting": ("Auto", problems.five_points(30, -1.3, 2, -0.7), {"route": "splitting"}),
    "PETSc's solver": ("Auto", C, {}),
    "a factorisation": ("Auto", C, {"route": "lu"}),
    "a PC that is ignored": ("S3MR", problems.five_points(10, -0.5, 0.5, 0.5), {"pc": "sor"}),
    "H + S": ("S3LQ", C, {}),
}


@needs_fused
@pytest.mark.skipif(WORLD.size > 1, reason="an interrupt has to come on all ranks at the same call")
@pytest.mark.parametrize("name", INTERRUPTED)
def test_an_interrupt_at_any_call(name):
    method, A, settings = INTERRUPTED[name]
    mat, b = to_mat(A), problems.random_vector(A.shape[0])
    x, rhs = mat.createVecs()
    gc.collect()
    ksp, fresh = make_ksp(method, mat, rtol=1e-4, **settings), solve(method, mat, b, rtol=1e-4, **settings)
    with interrupt_at(0) as calls:
        ksp.solve(fill(rhs, b), x)
    ksp.destroy()
    # Where a solve begins, and where a viewer has a file of ours, each call is tried.
    delicate = [
        calls.index(name) + 1 + k for name in ("serve", "_ordering") if name in calls for k in range(12)
    ]
    for call in [*delicate, *np.random.default_rng(0).integers(1, len(calls), 40), len(calls)]:
        gc.collect()  # a real interrupt waits while dropped objects are destroyed, but this one would not
        PETSc.garbage_cleanup(WORLD)
        ksp = make_ksp(method, mat, rtol=1e-4, **settings)
        for _ in range(3):
            try:
                with interrupt_at(call):
                    ksp.solve(fill(rhs, b), x)
            except (KeyboardInterrupt, PETSc.Error) as error:
                assert isinstance(cause(error), KeyboardInterrupt), calls[call - 1]
        solves, again = logged("KSPSolve"), run(ksp, b)
        assert logged("KSPSolve") > solves and again.reason > 0, calls[call - 1]
        assert again.iterations <= fresh.iterations and norm(b - A @ again.x) <= 1e-4 * norm(b)
        ksp.destroy()


@pytest.mark.skipif(WORLD.size > 1, reason="a signal would come at another point on each rank")
def test_a_real_signal():
    A, b = problems.five_points(50, -0.5, 0.05, 0.5), problems.random_vector(2500)
    mat, previous = to_mat(A), signal.signal(signal.SIGALRM, signal.default_int_handler)
    x, rhs = mat.createVecs()
    for delay in np.linspace(1e-5, 4e-3, 40):
        ksp = make_ksp("Auto", mat, rtol=1e-8)
        fill(rhs, b)
        try:
            signal.setitimer(signal.ITIMER_REAL, delay)
            ksp.solve(rhs, x)
            signal.setitimer(signal.ITIMER_REAL, 0)
        except (KeyboardInterrupt, PETSc.Error) as error:
            assert isinstance(cause(error), KeyboardInterrupt)
        assert_solves(run(ksp, b), A, b, 1e-8)
        ksp.destroy()
    signal.signal(signal.SIGALRM, previous)


@pytest.mark.parametrize("kind", [None, "sor", "asm"])
@pytest.mark.parametrize("nested", [False, True])
def test_a_pc_that_fails_at_a_later_step_on_one_rank(kind, nested):
    A = (C + 2 * sp.identity(100)).tocsr()
    ksp, counts = make_ksp("Auto", mat := to_mat(A), pc=kind, factor_memory=0), []
    ksp.setTabLevel(int(nested))  # as in a SNES
    row = mat.getOwnershipRanges()[-2]
    for step in range(5):
        A[row, row] = 0 if step == 2 else 6
        refill(mat, A)
        ksp.setOperators(mat)
        assert_solves(result := run(ksp, B), A)
        counts.append(result.iterations)
    assert counts[0] == counts[3] == counts[4]
    ksp.destroy()


def tridiagonal(second):
    """With 1 for `second`, ILU meets a zero pivot. With 0 that entry is not stored."""
    A = sp.diags([1.0, 4.0, 1.0], [-1, 0, 1], (50, 50)).tolil()
    A[0, 0], A[1, 1] = 1, second
    return A.tocsr()


@pytest.mark.parametrize("second", [1, 0])
@pytest.mark.parametrize("strict", ["", "-ksp_error_if_not_converged"])
def test_a_failed_trial_is_no_error_and_spares_the_log(second, strict):
    names = "KSPSolve", "PCSetUp", "PCApply", "MatLUFactorNum"
    with options(f"{AUTO} -ksp_rtol 1e-10 -ksp_skew_factor_memory 0 {strict}"):
        ksp = from_options(to_mat(tridiagonal(4), comm=SELF))
    for _ in range(3):
        ksp.setOperators(to_mat(A := tridiagonal(second), comm=SELF))
        assert_solves(run(ksp, B[:50]), A, B[:50])
        before = list(map(logged, names))
        ksp.setOperators(to_mat(A := tridiagonal(4), comm=SELF))
        assert_solves(result := run(ksp, B[:50]), A, B[:50])
        assert result.iterations == 1  # ILU is exact
        assert all(logged(name) > count for name, count in zip(names, before, strict=True))


def test_a_failed_trial_does_not_fail_a_field_split():
    A = sp.block_diag([tridiagonal(1), tridiagonal(4)], "csr")
    blocks = "-fieldsplit_ksp_type python -fieldsplit_ksp_python_type skewksp.Auto -fieldsplit_ksp_rtol 1e-11"
    with options(
        f"-ksp_type fgmres -ksp_rtol 1e-10 -pc_type fieldsplit {blocks.replace('split_', 'split_0_')}"
    ):
        ksp = from_options(to_mat(A, comm=SELF))
        ksp.getPC().setFieldSplitIS(
            *((str(i), PETSc.IS().createStride(50, 50 * i, 1, comm=SELF)) for i in (0, 1))
        )
        assert_solves(run(ksp, B), A)
    ksp.destroy()


UPWIND = (
    sp.diags(np.geomspace(1, 1e4, 1600)) @ problems.five_points(40, -1.0, 1.2, 0.0) + sp.eye(1600, k=7) / 50
)


@needs_fused
@pytest.mark.parametrize("reuse", [False, True])
def test_the_pc_of_the_balanced_copy_is_factorised_only_for_new_values(reuse):
    text = f"{AUTO} -ksp_rtol 1e-8 -ksp_skew_factor_memory 0 -ksp_reuse_preconditioner {reuse}"
    with options(f"{text} -pc_factor_shift_type positive_definite -skew_fallback_ksp_type fgmres"):
        ksp = from_options(mat := to_mat(UPWIND))
    before, b = logged("MatLUFactorNum"), UPWIND @ np.ones(1600)
    for step in range(20):
        refill(mat, UPWIND * (1 + step // 10))
        assert run(ksp, b).reason > 0
    assert "balanced" in last_record(ksp).route.title and logged("MatLUFactorNum") - before == 2 - reuse
    assert last_record(ksp).solver.nested[1].getType() == "fgmres"  # although the option has been deleted


@needs_fused
def test_the_pc_of_the_balanced_copy_has_options_that_were_deleted():
    A, counts = sp.diags(np.geomspace(1, 1e4, 1600)) @ problems.five_points(40, -1.2, 1.5, -0.2), []
    for order in "nd", "natural":  # the flow follows the second
        ordering = f"-pc_factor_mat_ordering_type {order} -sub_pc_factor_mat_ordering_type {order}"
        with options(f"{AUTO} -ksp_skew_route petsc -ksp_rtol 1e-8 {ordering}"):
            ksp = from_options(to_mat(A))
        counts.append(run(ksp, A @ np.ones(1600)).iterations)
        assert "balanced" in last_record(ksp).route.title
    assert counts[1] < counts[0]


@pytest.mark.parametrize("inner", ["nest", "is"])
@pytest.mark.parametrize("method", ["Auto", "LSQR"])
def test_a_nest_in_a_nest(inner, method):
    block = PETSc.Mat().createNest([[to_mat(C)]]) if inner == "nest" else to_mat(C).convert("is", PETSc.Mat())
    mat = PETSc.Mat().createNest([[block, None], [to_mat(sp.identity(100)), to_mat(C)]])
    x, b = mat.createVecs()
    b.set(1)
    ksp = make_ksp(method, mat)
    ksp.solve(b, x)
    assert ksp.getConvergedReason() > 0 and (b - mat * x).norm() <= 1e-10 * b.norm()


@pytest.mark.parametrize(
    ("method", "route"),
    [("S3MR", "auto"), *(("Auto", route) for route in ("auto", "splitting", "petsc", "lu"))],
)
@needs_fused
def test_a_mat_is_let_go_when_the_application_has_another(method, route):
    A, b, counts = problems.five_points(40, -0.5, 0.2, 0.5), problems.random_vector(1600), []
    ksp = make_ksp(method, mat := to_mat(A), rtol=1e-6, route=route)
    for step in range(6):
        assert run(ksp, b).reason > 0
        old, mat = mat, to_mat(A * (1 + step / 100))
        ksp.setOperators(mat)
        assert run(ksp, b).reason > 0
        counts.append(old.getRefCount())
        old.destroy()
    assert counts == [1] * 6


class Counting(skewksp.S3LQ):
    solves = 0

    def solve(self, ksp, b, x):
        self.solves += 1
        super().solve(ksp, b, x)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
@pytest.mark.parametrize("kind", [skewksp.Auto, Counting])
def test_a_copy_of_a_context_has_its_settings(duplicate, kind):
    ksp = make_ksp("Auto", to_mat(C))
    ksp.setPythonContext(context := kind(kernels="portable", transfer=True))
    first = run(ksp, B)
    other = make_ksp("Auto", to_mat(C))
    other.setPythonContext(twin := duplicate(context))
    assert (type(twin), twin.kernels, twin.transfer) == (kind, "portable", True)
    for one in other, ksp:
        np.testing.assert_array_equal(run(one, B).x, first.x)
    assert kind is not Counting or (context.solves, twin.solves) == (2, 2)


def test_ctrl_c_waits_while_dropped_objects_are_destroyed(monkeypatch):
    steps = []

    def clean_up(_):
        signal.raise_signal(signal.SIGINT)
        steps.append("finished")

    monkeypatch.setattr(PETSc, "garbage_cleanup", clean_up)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores the signal
    with pytest.raises(KeyboardInterrupt):
        collect_garbage(WORLD)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler and steps == ["finished"]
