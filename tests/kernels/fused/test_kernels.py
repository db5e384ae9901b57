"""The compiled kernels against their plain twins. `make test-sanitize` runs these under ASan and UBSan."""

import numpy as np
import problems
import pytest
import scipy.sparse
from patterns import PATTERNS
from petsc4py import PETSc
from support import (
    COMPLEX,
    WORLD,
    last_record,
    make_ksp,
    needs_fused,
    raises,
    run,
    solve,
    to_array,
    to_mat,
    view,
)
from twins import PHASE, assert_alike, each_precision, random_vec, use_indices

from skewksp._kernels.fused import binding, lanczos
from skewksp._kernels.fused.assembled import AssembledMat
from skewksp._kernels.fused.base import Operand
from skewksp._kernels.fused.golub_kahan import FusedGolubKahan
from skewksp._kernels.fused.lanczos import FusedLanczos
from skewksp._kernels.interface import X
from skewksp._kernels.portable import PortableLanczos, PortableTwoSided
from skewksp._operator.inner_products import Diagonal
from skewksp._petsc.mat import stored_blocks
from skewksp._processes.lanczos import ComplexLanczos

pytestmark = [pytest.mark.mpi, needs_fused]


def script(kernels, step, r, out, count, steps):
    """Steps of a process, with updates that mix all registers. Returns the numbers, and two combinations."""
    registers, numbers = kernels.registers(), [kernels.start(r, r.norm()), kernels.measure(r, r.norm())]
    registers.clear()
    claimed = [registers.claim() for _ in range(count - 1)]
    for k in range(steps):
        numbers += step()
        mixed = kernels.newest
        if numbers[-1] < 1e-3:
            break
        for index, vector in claimed:
            registers.update(index, 0.5 - index / 7, (1 + k) * PHASE, mixed)
            mixed = vector
        registers.update(X, 1.0, 0.25, mixed)
    results, base = [], random_vec(out.duplicate())
    for start, offset in (None, ()), (base, claimed[-1][1] if claimed else ()):
        registers.extract(out, start, 3.0, offset)
        results.append(to_array(out))
    registers.destroy()
    return np.array(numbers), *results


def lanczos_script(kernels, r, registers, over_complex):
    process, gamma = ComplexLanczos(kernels, 0.0, 2.0), [0.0]

    def step():
        if over_complex:
            gamma[0] = process._extend()
            process.gamma = gamma[0]
            return [process.theta, gamma[0]]
        gamma[0] = kernels.step(0.5, gamma[0])
        return gamma

    return script(kernels, step, r, r.duplicate(), registers, 6)


@each_precision
@pytest.mark.parametrize("pattern", PATTERNS)
def test_lanczos_matches_the_portable_twin(pattern, single, instruction_set):
    S = PATTERNS[pattern]
    n = S.shape[0]
    for registers, depth, uneven, spread in (
        (1, 2, False, 0),
        (2, 8, True, 3),
        (3, 2, True, 0),
        (4, 3, False, 1e5),
    ):
        D = np.linspace(1, 1 + spread, n)
        root = scipy.sparse.diags(D**0.5 if spread > 3 else np.ones(n))
        mat = to_mat(root @ S @ root + 2 * scipy.sparse.diags(D), uneven=uneven)
        r, diagonal = random_vec(mat.createVecLeft()), D[slice(*mat.getOwnershipRange())] if spread else None
        portable = PortableLanczos(
            mat.mult, 2.0, Diagonal("D", diagonal) if spread else None, r.duplicate(), ""
        )
        fused = FusedLanczos(mat.comm, single, depth)
        fused.load(Operand(mat, False, None, 3.0, (r, r), AssembledMat(mat)), 2.0, diagonal)
        for over_complex in {False, COMPLEX}:
            assert_alike(*(lanczos_script(k, r, registers, over_complex) for k in (fused, portable)), single)
        fused.destroy()


def golub_kahan_script(kernels, r, out):
    last = [0.0]

    def step():
        alpha = kernels.extend_v(0.5, last[0])
        last[0] = kernels.extend_u(0.5, alpha) if alpha > 1e-3 else 0.0
        return [alpha, last[0]]

    return script(kernels, step, r, out, 3, 3)


@each_precision
@pytest.mark.parametrize("pattern", PATTERNS)
def test_golub_kahan_matches_the_portable_twin(pattern, single, instruction_set):
    square = scipy.sparse.tril(PATTERNS[pattern], 20) + PHASE * scipy.sparse.identity(
        PATTERNS[pattern].shape[0]
    )
    most = -(-2 * square.shape[0] // 3)
    for A, adjoint, scaled in (
        (square, False, False),
        (square.tocsr()[:most], True, True),
        (square.tocsc()[:, :most], False, True),
    ):
        mat = to_mat(A, uneven=adjoint)
        x, r = mat.createVecs()[:: -1 if adjoint else 1]
        products = (mat.mult, mat.multHermitian)[:: -1 if adjoint else 1]
        inners = [
            Diagonal("", 1.0 + np.arange(*v.getOwnershipRange()) % 5) if scaled else None for v in (r, x)
        ]
        portable = PortableTwoSided(products, (r.duplicate(), x.duplicate()), inners, 1, "")
        fused = FusedGolubKahan(mat.comm, single)
        fused.load(
            Operand(mat, adjoint, None, 3.0, (x, r), AssembledMat(mat)),
            *(inner and inner.entries**-0.5 for inner in inners),
        )
        assert_alike(*(golub_kahan_script(k, random_vec(r), x) for k in (fused, portable)), single)
        fused.destroy()


@pytest.mark.parametrize("spread", [0, 3])
def test_the_sweep_after_a_shells_product(spread, instruction_set):
    D = np.linspace(1, 1 + spread, 301)
    mat = to_mat(PATTERNS["scattered"] + 2 * scipy.sparse.diags(D), uneven=True)
    r, diagonal = random_vec(mat.createVecLeft()), D[slice(*mat.getOwnershipRange())] if spread else None
    portable = PortableLanczos(mat.mult, 2.0, Diagonal("D", diagonal) if spread else None, r.duplicate(), "")
    fused = FusedLanczos(mat.comm, False)
    fused.load(
        Operand(
            mat,
            False,
            None,
            3.0,
            (r, r),
            (mat.mult,),
        ),
        2.0,
        diagonal,
    )
    assert_alike(*(lanczos_script(k, r, 3, COMPLEX) for k in (fused, portable)), False)
    fused.destroy()


@pytest.mark.parametrize("pattern", ["constant and variable", "a mesh", "far columns"])
@pytest.mark.parametrize(("method", "pc"), [("S3MR", "none"), ("CRAIG", "jacobi")])
def test_indices_of_either_width(pattern, method, pc, monkeypatch):
    n = PATTERNS[pattern].shape[0]
    mat, b, results = to_mat(PATTERNS[pattern] + 3 * scipy.sparse.identity(n)), problems.random_vector(n), []
    for width in np.int32, np.int64:
        use_indices(width, monkeypatch)
        results.append(solve(method, mat, b, pc=pc, max_it=5, kernels="fused").x)
    np.testing.assert_array_equal(*results)
    np.testing.assert_allclose(
        results[0], solve(method, mat, b, pc=pc, max_it=5, kernels="portable").x, atol=1e-9
    )


def dmda_operator(dof, periodic):
    """Central differences with a variable coefficient, in DMDA's ordering and with its stored zeros."""
    grid = PETSc.DMDA().create(
        (96, 96),
        dof=dof,
        stencil_width=1,
        boundary_type=("periodic" if periodic else "none",) * 2,
        stencil_type="star",
    )
    half = grid.createMat()
    starts, columns, values = half.getValuesCSR()
    half.setValuesCSR(starts, columns, np.random.default_rng(WORLD.rank).uniform(0.1, 1, len(values)))
    half.assemble()
    half.axpy(-1, half.transpose(PETSc.Mat()))
    half.shift(2)
    return half


@pytest.mark.parametrize(("dof", "periodic"), [(1, False), (1, True), (2, False)])
def test_dmda_matrices_are_stored_by_diagonals(dof, periodic):
    A = dmda_operator(dof, periodic)
    b = problems.random_vector(A.getSize()[0])
    ksp = make_ksp("S3MR", A)
    result, packed = run(ksp, b), last_record(ksp).solver.process.kernels.operator.packed
    own, *ghost = (len(block.value) for block in stored_blocks(A))
    assert packed.parts[0].nbytes < 5 * own + 12 * sum(ghost)  # a ghost entry is never on a diagonal
    assert packed.parts[0].sliced_rows < (0.7 if periodic else 0.3) * A.getLocalSize()[0]
    np.testing.assert_allclose(result.x, solve("S3MR", A, b, kernels="portable").x, atol=1e-9)


@pytest.mark.parametrize(
    "pattern", ["constant with holes", "periodic", "scattered", "one dense row", "far columns"]
)
@pytest.mark.parametrize("method", ["S3MR", "S3LQ", "LSQR"])
def test_memory_stays_below_the_matrix_plus_six_vectors(pattern, method, monkeypatch):
    monkeypatch.setattr(lanczos, "_FEW_ROWS", 0)  # as for a large matrix
    n = PATTERNS[pattern].shape[0]
    A = to_mat(PATTERNS[pattern] + 3 * scipy.sparse.identity(n), comm=PETSc.COMM_SELF)
    ksp = make_ksp(method, A, max_it=3)
    run(ksp, np.ones(n))
    solver = last_record(ksp).solver
    size = np.dtype(PETSc.ScalarType).itemsize
    assert len(solver.registers.buffers) + 1 <= 6
    packed = sum(part.nbytes for part in solver.process.kernels.operator.packed.parts)
    assert packed < (4 + size) * A.getInfo()["nz_used"] + 12 * n  # AIJ has three integers a row


@pytest.mark.parametrize("method", ["S3CG", "S3MR", "S3LQ", "LSQR", "CRAIG"])
@pytest.mark.parametrize("alpha", [0.8, 0.05, 1e-3])
def test_fused_kernels_cost_no_iterations_and_no_accuracy(method, alpha):
    A = PATTERNS["constant with holes"] + alpha * scipy.sparse.identity(37**2)
    mat, b = to_mat(A), A @ problems.random_vector(37**2)
    if WORLD.size > 1 and alpha < 0.01:
        pytest.skip("thousands of iterations; one rank shows it")
    counts = [solve(method, mat, b, rtol=1e-8, kernels=k).iterations for k in ("portable", "fused")]
    assert abs(counts[0] - counts[1]) <= 0.02 * counts[0]
    floors = [
        np.linalg.norm(b - A @ solve(method, mat, b, rtol=0, kernels=k).x) for k in ("portable", "fused")
    ]
    assert floors[1] < 10 * floors[0] < 1e-12 * np.linalg.norm(b)


def test_without_compiled_kernels_on_one_rank_all_take_the_portable_path(monkeypatch, tmp_path):
    if WORLD.rank == WORLD.size - 1:
        monkeypatch.setattr(binding, "available", tuple)
    A = to_mat(problems.convection(5))
    ksp = make_ksp("S3LQ", A)
    assert run(ksp, np.ones(25)).reason == PETSc.KSP.ConvergedReason.CONVERGED_RTOL
    assert "portable (this version's kernels were not compiled" in view(ksp, tmp_path)
    with raises(match="fused cannot serve.*C compiler"):
        solve("S3LQ", A, np.ones(25), kernels="fused")


@pytest.mark.parametrize("method", ["S3CG", "S3MR", "S3LQ", "LSQR", "USYMLQ"])
@pytest.mark.parametrize("A", [problems.convection(9, 0.3), np.kron(np.eye(20), np.eye(2) + problems.J)])
def test_steps_made_ahead_change_no_iterate(method, A, monkeypatch):
    """The second process ends after two steps."""
    b, results = problems.random_vector(len(A)), []
    for few_rows in 0, 100:
        monkeypatch.setattr(lanczos, "_FEW_ROWS", few_rows)
        results.append(solve(method, A, b, record=True))
    for result in results[1:]:
        np.testing.assert_array_equal(result.history, results[0].history)
        np.testing.assert_allclose(result.iterates, results[0].iterates, atol=1e-12)
