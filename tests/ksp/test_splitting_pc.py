"""skewksp.Splitting inside PETSc's solvers, and the order of the rows that it shares with Auto's route."""

import copy
import gc

import numpy as np
import problems
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from petsc4py import PETSc
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spsolve
from support import (
    COMPLEX,
    WORLD,
    Reason,
    fill,
    from_options,
    interrupt_at,
    last_record,
    logged,
    make_ksp,
    move_arrays,
    needs_fused,
    options,
    raises,
    refill,
    run,
    split,
    to_array,
    to_mat,
    view,
)

import skewksp

pytestmark = [pytest.mark.mpi, needs_fused]
PC = "-pc_type python -pc_python_type skewksp.Splitting"
TRUE_NORM = "-ksp_rtol 1e-9 -ksp_pc_side right -ksp_max_it 400"


def parts(m):
    """A mass matrix, and differences with a varying speed."""
    rng, one = np.random.default_rng(m), sp.identity(m)
    line, forward = sp.diags([1.0, 1.0], [-1, 1], (m, m)), sp.diags([-1.0, 1.0], [0, 1], (m, m))
    speed = (0.6 + 0.8j if COMPLEX else 1) * sp.diags(rng.uniform(0.5, 1, m * m))
    mass = sp.identity(m * m) + 0.15 * sp.kronsum(line, line)
    return mass, speed @ sp.kron(one, forward), speed @ sp.kron(forward, one)


def transport(m=24, courant=8.0):
    mass, dx, dy = parts(m)
    flow = sp.triu(dx - dy.T + dy - 0.5 * dx @ dy, 1)
    return sp.csr_matrix(mass + courant * (flow - flow.conj().T))


def wave(m=24, courant=8.0):
    """Each rank has its part of the grid, field after field."""
    mass, dx, dy = parts(m)
    Dx, Dy = courant * dx, courant * dy
    A = sp.bmat([[mass, None, Dx], [None, mass, Dy], [-Dx.conj().T, -Dy.conj().T, mass]], "csr")
    by_points = np.arange(3 * m * m).reshape(3, -1).T.ravel()
    return within_ranks(
        A[by_points][:, by_points],
        lambda block, first: np.argsort((first + np.arange(block.shape[0])) % 3, kind="stable"),
    )


def within_ranks(A, order_of):
    ranges = WORLD.tompi4py().allgather(split(A.shape[0]))
    order = np.concatenate([a + order_of(A[a:b, a:b], a) for a, b in ranges])
    return A[order][:, order]


def make_pc(A, **settings):
    pc = PETSc.PC().create(WORLD)
    pc.setOperators(A if isinstance(A, PETSc.Mat) else to_mat(A))
    pc.setType("python")
    pc.setPythonContext(skewksp.Splitting(**settings))
    return pc


def applied(pc, b, transposed=False):
    x, y = pc.getOperators()[1].createVecs()
    (pc.applyTranspose if transposed else pc.apply)(fill(x, b), y)
    return to_array(y)


def with_boundary(A, kind):
    A, rows = A.tolil(), np.arange(0, A.shape[0], 29)
    if kind == "rows":
        A = (1e9 * A).tolil()
        A[rows] = 0
    A[rows, rows] = 1 if kind == "rows" else 1e20
    return A.tocsr()


def in_units(A):
    field = np.arange(A.shape[0]) % 3
    return sp.csr_matrix(
        sp.diags(np.array([1e-6, 1, 1e3])[field]) @ A @ sp.diags(np.array([1e2, 1, 1e-5])[field])
    )


def assert_solves(ksp, A, transposed=False, seed=0):
    exact = problems.random_vector(A.shape[0], seed)
    result = run(ksp, (A.T if transposed else A) @ exact, transposed=transposed)
    assert result.reason > 0 and norm(result.x - exact) < 1e-6 * norm(exact)
    return result


@pytest.mark.parametrize("solver", ["gmres -ksp_gmres_restart 200", "bcgs"])
@pytest.mark.parametrize("make", [transport, wave])
@pytest.mark.parametrize("kind", ["aij", "baij", "nest"])
def test_it_converges_where_ilu_does_not(solver, make, kind):
    A = make()
    mat = PETSc.Mat().createNest([[to_mat(A)]]) if kind == "nest" else to_mat(A, kind)
    with options(f"-ksp_type {solver} {TRUE_NORM} {PC}"):
        assert assert_solves(from_options(mat), A).iterations < 200
    if make is transport and solver == "bcgs":
        with options(f"-ksp_type {solver} {TRUE_NORM}"):
            by_ilu = run(from_options(mat), problems.random_vector(A.shape[0]))
        assert by_ilu.reason in (Reason.MAX_IT, Reason.DTOL, Reason.BREAKDOWN)  # which, depends on the ranks


@pytest.mark.parametrize("solver", ["bicg", "gmres -ksp_gmres_restart 200"])
def test_with_the_transpose(solver):
    A = transport()
    with options(f"-ksp_type {solver} -ksp_rtol 1e-10 {PC}"):
        assert_solves(from_options(to_mat(A)), A, transposed=solver != "bicg")


@pytest.mark.parametrize("boundary", [None, "rows", "penalty"])
def test_it_is_one_linear_operator_with_its_transpose(boundary):
    A = with_boundary(wave(10), boundary) if boundary else in_units(wave(10))
    pc, (u, v) = (
        make_pc(A),
        (problems.random_vector(A.shape[0], seed) * (1 - 2j * COMPLEX if COMPLEX else 1) for seed in (0, 1)),
    )
    first = applied(pc, u)
    np.testing.assert_allclose(
        applied(pc, u + 3 * v), first + 3 * applied(pc, v), atol=1e-12 * abs(first).max()
    )
    assert v @ first == pytest.approx(applied(pc, v, transposed=True) @ u, rel=1e-11)
    np.testing.assert_array_equal(applied(pc, u), first)


def test_it_is_exact_where_no_pivot_is_raised_and_nothing_is_dropped():
    n = 40
    A = sp.diags([np.full(n - 1, -0.3), np.linspace(1, 2, n)], [-1, 0], format="lil")
    A[0, 0] = 1e-12  # a Dirichlet row in other units
    b = problems.random_vector(n)
    pc = PETSc.PC().create(PETSc.COMM_SELF)
    pc.setOperators(to_mat(A.tocsr(), comm=PETSc.COMM_SELF))
    pc.setType("python")
    pc.setPythonType("skewksp.Splitting")
    np.testing.assert_allclose(applied(pc, b), spsolve(A.tocsc(), b), rtol=1e-12)


@pytest.mark.parametrize("boundary", ["rows", "penalty"])
def test_boundary_rows_cost_few_iterations(boundary):
    with options(f"-ksp_type gmres -ksp_gmres_restart 200 -ksp_rtol 1e-10 {PC}"):
        plain, bounded = (
            assert_solves(from_options(to_mat(A)), A).iterations
            for A in (transport(), with_boundary(transport(), boundary))
        )
    assert bounded < 1.5 * plain


def test_it_follows_new_values_and_does_nothing_for_the_same():
    PETSc.Log.begin()
    pc, b = make_pc(mat := to_mat(transport())), problems.random_vector(576)
    first, packed = applied(pc, b), logged("SkewPack")
    mat.assemble(), mat.stateIncrease()
    np.testing.assert_array_equal(applied(pc, b), first)
    assert logged("SkewPack") == packed
    mat.scale(2.0)
    np.testing.assert_allclose(applied(pc, b), first / 2, atol=1e-12)
    for new in transport(courant=8.5), transport(courant=0.5):
        refill(mat, new)
        other = make_pc(to_mat(transport()))  # the first values decide on the order
        other.setUp()
        other.setOperators(to_mat(new))
        np.testing.assert_allclose(applied(pc, b), applied(other, b), atol=1e-12)
        assert norm(applied(pc, b) - first) > 0.01 * norm(first)
    to_mat(new := transport() + sp.eye(576, k=200)).copy(mat, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    np.testing.assert_allclose(applied(pc, b), applied(make_pc(new), b), atol=1e-12)
    pc.setReusePreconditioner(True)
    before = applied(pc, b)
    mat.scale(2.0)
    np.testing.assert_array_equal(applied(pc, b), before)


@pytest.mark.skipif(WORLD.size > 1, reason="the ranks make different calls")
def test_a_set_up_that_is_interrupted_is_made_again():
    mat, b = to_mat(wave(6)), problems.random_vector(108)
    expected = applied(first := make_pc(mat), b)
    pc = make_pc(mat)
    gc.collect(), PETSc.garbage_cleanup(WORLD)  # no interrupt is to meet another PC's destruction
    with interrupt_at(0) as calls:
        pc.setUp()
    for call in range(calls.index("load") + 1, len(calls), 5):
        pc.destroy()
        pc = make_pc(mat)
        with pytest.raises((KeyboardInterrupt, PETSc.Error)), interrupt_at(call):
            pc.setUp()
        np.testing.assert_array_equal(applied(pc, b), expected)
    first.destroy()


def test_theta_and_view(tmp_path):
    A, b = transport(), problems.random_vector(576)
    with options("-my_pc_type python -my_pc_python_type skewksp.Splitting -my_pc_skew_theta 2"):
        ksp = from_options(to_mat(A), "my_")
    assert "theta = 2; not yet set up" in view(ksp, tmp_path)
    np.testing.assert_array_equal(applied(pc := ksp.getPC(), b), applied(make_pc(A, theta=2), b))
    assert "skewksp.Splitting" in (text := view(ksp, tmp_path)) and "(theta = 2; rows" in text
    assert copy.deepcopy(pc.getPythonContext()).theta == 2
    pc.getPythonContext().theta = 1
    np.testing.assert_array_equal(applied(pc, b), applied(make_pc(A), b))
    with options(f"{PC} -pc_skew_theta -1"), raises(match="-pc_skew_theta takes a number"):
        from_options(to_mat(A))


@pytest.mark.parametrize(("value", "cause"), [(0, "the diagonal has a zero"), (np.nan, "a NaN or an Inf")])
def test_bad_values_on_one_rank_fail_on_all_and_only_for_that_solve(value, cause, tmp_path, capfd):
    A, bad = transport(), transport()
    bad[575, 575] = value
    with options(f"-ksp_type bcgs {TRUE_NORM} {PC}"):
        ksp = from_options(mat := to_mat(A))
    first = assert_solves(ksp, A)
    refill(mat, bad)
    assert run(ksp, np.ones(576)).reason == Reason.PC_FAILED
    assert cause in view(ksp, tmp_path) and (WORLD.rank or cause in capfd.readouterr().err)
    refill(mat, A)
    assert assert_solves(ksp, A).iterations == first.iterations


@pytest.mark.parametrize(
    ("kind", "columns", "cause"),
    [("shell", 36, "the type python"), ("dense", 36, "dense"), ("aij", 30, "36 x 30")],
)
def test_other_matrices_are_refused(kind, columns, cause):
    pc = make_pc(to_mat(transport(6)[:, :columns], kind))
    with raises(match=f"skewksp.Splitting: .*{cause}"):
        pc.setUp()
    pc.destroy()


def test_a_type_in_the_wrong_place_is_named():
    ksp, pc = PETSc.KSP().create(WORLD), PETSc.PC().create(WORLD)
    for item, context, cause in (ksp, skewksp.Splitting(), "a PC type"), (pc, skewksp.Auto(), "a KSP type"):
        item.setType("python")
        with raises(match=cause):
            item.setPythonContext(context)
        item.destroy()


def test_one_context_serves_one_pc():
    first, second = make_pc(transport(6)), make_pc(transport(4))
    expected = applied(first, np.ones(36))
    with raises(match="already serves another PC"):
        second.setPythonContext(first.getPythonContext())
    second.destroy()
    np.testing.assert_array_equal(applied(first, np.ones(36)), expected)


def test_the_same_values_may_move_to_other_arrays():
    pc, b = make_pc(mat := to_mat(transport(60))), problems.random_vector(3600)
    applied(pc, b)
    move_arrays(mat)
    pc.getPythonContext().theta = 2
    np.testing.assert_array_equal(applied(pc, b), applied(make_pc(transport(60), theta=2), b))


def test_in_a_fieldsplit():
    A = sp.csr_matrix(sp.kron(transport(), np.eye(2)) + sp.kron(sp.identity(576), [[0, 0.2], [-0.2, 0]]))
    blocks = "-fieldsplit_ksp_type bcgs -fieldsplit_ksp_rtol 1e-3 " + PC.replace(
        " -", " -fieldsplit_"
    ).replace("-pc_type", "-fieldsplit_pc_type")
    with options(f"-ksp_type fgmres -ksp_rtol 1e-9 -pc_type fieldsplit -pc_fieldsplit_block_size 2 {blocks}"):
        ksp = from_options(to_mat(A))
        assert assert_solves(ksp, A).iterations < 30
    assert all(
        isinstance(sub.getPC().getPythonContext(), skewksp.Splitting)
        for sub in ksp.getPC().getFieldSplitSubKSP()
    )


def test_as_a_smoother():
    line = sp.diags([-1.3, 2.0, -0.7], [-1, 0, 1], (31, 31))
    A, coarse = sp.kronsum(line, line, "csr"), sp.diags([0.5, 1, 0.5], [-1, 0, 1], (31, 31), "csc")[:, 1::2]
    smoother = (
        "-mg_levels_ksp_type richardson -mg_levels_pc_type python -mg_levels_pc_python_type skewksp.Splitting"
    )
    with options(
        f"-ksp_type richardson -ksp_rtol 1e-9 -pc_type mg -pc_mg_levels 2 -pc_mg_galerkin {smoother}"
    ):
        ksp = from_options(to_mat(A))
        ksp.getPC().setMGInterpolation(1, to_mat(sp.kron(coarse, coarse)))
        assert assert_solves(ksp, A).iterations < 10


@pytest.mark.parametrize("transposed", [False, True])
def test_auto_takes_it_for_a_shell_with_a_pmat(transposed):
    pmat = to_mat(transport())
    ksp = make_ksp("Auto", shell := to_mat(transport(), "shell+transpose"), pmat, rtol=1e-9)
    for courant in 8, 8.3, 20:
        for mat in pmat, shell.getPythonContext().mat:
            refill(mat, transport(courant=courant))
        assert assert_solves(ksp, transport(courant=courant), transposed).iterations < 12 * courant
        assert "splitting of the Pmat" in last_record(ksp).route.title and not last_record(ksp).failures
    ksp.destroy()


@pytest.mark.parametrize("trouble", ["a zero", "a NaN", "a dense Pmat"])
def test_auto_follows_the_pmat_while_the_shell_stays_the_same(trouble):
    A, bad = transport(10), transport(10)
    bad[5, 5] = 0 if trouble == "a zero" else np.nan
    ksp = make_ksp("Auto", shell := to_mat(A, "shell+transpose"), pmat := to_mat(A), rtol=1e-9, pc="none")
    first = assert_solves(ksp, A).iterations
    if trouble == "a dense Pmat":
        ksp.setOperators(shell, to_mat(A, "dense"))
    else:
        refill(pmat, bad)
    assert_solves(ksp, A)
    refill(pmat, A)
    ksp.setOperators(shell, pmat)
    assert assert_solves(ksp, A).iterations == first
    ksp.destroy()


@pytest.mark.parametrize("make", [wave, transport])
def test_the_numbering_hardly_matters(make):
    orders = (
        lambda block, _: reverse_cuthill_mckee(block, symmetric_mode=True),
        lambda block, _: np.arange(block.shape[0]),
        lambda block, _: np.random.default_rng(0).permutation(block.shape[0]),
    )

    def iterations(A):
        """Of several solves, since BiCGStab's count varies by a tenth with b."""
        ksp = make_ksp("Auto", to_mat(A), route="splitting")
        return sum(assert_solves(ksp, A, seed=seed).iterations for seed in range(4))

    good, *others = (iterations(within_ranks(make(48), order)) for order in orders)
    assert max(others) <= 1.2 * good
