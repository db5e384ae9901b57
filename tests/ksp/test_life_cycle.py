"""Exceptions, changes of type and size, communicators, and leaks."""

import ctypes
import gc
import tracemalloc

import numpy as np
import problems
import pytest
from mpi4py import MPI
from petsc4py import PETSc
from support import (
    ALL_TYPES,
    DEBUGGING,
    SKEW_METHODS,
    WORLD,
    Reason,
    fill,
    make_ksp,
    raises,
    run,
    solve,
    to_array,
    to_mat,
)

import skewksp

pytestmark = pytest.mark.mpi
A, B = problems.convection(6), problems.random_vector(36)
EXACT = np.linalg.solve(A, B)


@pytest.mark.parametrize("hook", ["setMonitor", "setConvergenceTest"])
def test_an_exception_on_one_rank_reaches_every_caller_and_the_ksp_goes_on(hook, kernels):
    mat, armed = to_mat(A), [True]

    def callback(ksp, iteration, residual):
        if armed and iteration == 3 and WORLD.rank == WORLD.size - 1:
            raise ZeroDivisionError("my own")
        return Reason.ATOL if residual < 1e-10 and hook == "setConvergenceTest" else None

    ksp, (x, b) = make_ksp("S3MR", mat, kernels=kernels), mat.createVecs()
    getattr(ksp, hook)(callback)
    with raises(ZeroDivisionError if WORLD.rank == WORLD.size - 1 else RuntimeError, "my own"):
        ksp.solve(fill(b, 2 * B), x)
    armed.clear()
    b.scale(0.5)  # b is no longer locked
    ksp.solve(b, x)
    np.testing.assert_allclose(to_array(x), EXACT, atol=1e-9)


def test_ranks_agree_when_a_users_test_does_not():
    ksp = make_ksp("S3MR", to_mat(A))
    ksp.setConvergenceTest(lambda ksp, k, residual: Reason.DTOL if (k, WORLD.rank) == (4, 0) else 0)
    result = run(ksp, B)
    assert (result.reason, result.iterations) == (Reason.DTOL, 4)


def test_a_ksp_goes_on_after_a_refusal():
    ksp = make_ksp("S3MR", to_mat(A))
    run(ksp, B)
    ksp.setOperators(to_mat(problems.random_matrix(36, 36)))
    x, b = ksp.getOperators()[0].createVecs()
    ksp.setInitialGuessNonzero(True)
    with raises(match="not shifted skew"):
        ksp.solve(fill(b, B), fill(x, EXACT))
    np.testing.assert_array_equal(to_array(x), EXACT)
    ksp.setOperators(to_mat(A.T))
    np.testing.assert_allclose(run(ksp, B).x, np.linalg.solve(A.T, B), atol=1e-9)


def test_a_ksp_changes_type_and_size():
    ksp = make_ksp("S3MR", to_mat(A))
    for kind in "skewksp.S3MR", "gmres", "skewksp.LSQR", "skewksp.S3LQ", "bcgsl", "skewksp.S3CG":
        ksp.setType("python" if "." in kind else kind)
        if "." in kind:
            ksp.setPythonType(kind)
        np.testing.assert_allclose(run(ksp, B).x, EXACT, atol=1e-8)
    ksp.reset()  # as for every KSP type
    ksp.setOperators(to_mat(np.eye(2) + problems.J))
    np.testing.assert_allclose(run(ksp, [3, 1]).x, [1, 2])


@pytest.mark.parametrize("method", ALL_TYPES)
@pytest.mark.parametrize("layout", ["uneven", "self", "halves"])
def test_layouts_and_communicators(method, layout, kernels):
    world = WORLD.tompi4py()
    half = world.Split(world.rank % 2)
    comm = {"uneven": WORLD, "self": PETSc.COMM_SELF, "halves": PETSc.Comm(half)}[layout]
    # Different communicators solve different systems, with different numbers of iterations.
    alpha = 0 if method in SKEW_METHODS else 0.5 + (layout != "uneven") * (world.rank % 2)
    dense = problems.convection(6, alpha)
    mat = to_mat(dense, comm=comm, uneven=layout == "uneven")
    np.testing.assert_allclose(solve(method, mat, B, kernels=kernels).x, np.linalg.solve(dense, B), atol=1e-8)


@pytest.mark.parametrize("method", ["S3MR", "S2MR"])
def test_a_wrong_entry_on_one_rank_is_refused_on_all(method):
    wrong = problems.convection(6, 0.8 if method == "S3MR" else 0)
    wrong[35, 35] = -1
    with raises(match="defect"):
        solve(method, wrong, B)


LIBRARY = ctypes.PyDLL(PETSc.__file__)
CAN_COUNT = hasattr(LIBRARY, "Petsc_Counter_keyval")
needs_counter = pytest.mark.skipif(not CAN_COUNT, reason="this PETSc hides its count of objects")


def live_objects():
    """How many PETSc objects hold on to the communicator: each one that exists counts once."""
    gc.collect()
    PETSc.garbage_cleanup(WORLD)
    if not CAN_COUNT:
        return None
    counts = []
    key = ctypes.c_int.in_dll(LIBRARY, "Petsc_Counter_keyval").value
    for comm in WORLD, PETSc.COMM_SELF:
        vec = PETSc.Vec().create(comm)
        counter = MPI.Comm.Get_attr(vec.comm.tompi4py(), key)  # a PetscCommCounter: tag, then refcount
        offset = np.dtype(PETSc.IntType).itemsize
        counts.append(np.frombuffer(ctypes.string_at(counter + offset, offset), PETSc.IntType)[0])
        vec.destroy()
    return counts


@needs_counter
def test_the_count_of_objects_sees_a_leak():
    before, leaked = live_objects(), PETSc.Vec().create(WORLD)
    assert live_objects()[0] == before[0] + 1
    leaked.destroy()


@pytest.mark.parametrize("method", ["S3CG", "S3MR", "S3LQ", "S2CG", "S2MR"])
@needs_counter
def test_a_portable_solve_keeps_at_most_six_vectors(method):
    mat = to_mat(problems.convection(6, 0) if method in SKEW_METHODS else A)
    ksp, (x, b), seen = make_ksp(method, mat, kernels="portable", pc="none"), mat.createVecs(), []
    before = live_objects()[0]
    ksp.setMonitor(lambda ksp, k, residual: k % 10 or seen.append(live_objects()[0] - before))
    ksp.solve(fill(b, B), x)
    assert 3 <= max(seen) <= 6


@pytest.mark.parametrize("scenario", ["one KSP", "destroyed", "dropped", "H + S", "LSQR", "shifts"])
def test_nothing_leaks(scenario, kernels):
    dense = A + problems.laplacian(6) if scenario in ("H + S", "LSQR") else A
    mat = to_mat(problems.convection(6, 0) if scenario == "shifts" else dense)
    x, b = mat.createVecs()
    fill(b, B)
    settings = {"max_it": 3, "kernels": kernels if dense is A else "auto"}
    kept = make_ksp("S3MR", mat, **settings)

    def repeat(times):
        for _ in range(times):
            if scenario == "shifts":
                for result in skewksp.solve_shifts(mat, b, [1, 2, 3], **settings):
                    result.x.destroy()
            elif scenario == "one KSP":
                kept.solve(b, x)
            else:
                ksp = make_ksp(
                    "LSQR" if scenario == "LSQR" else "S3MR",
                    mat,
                    pc="jacobi" if scenario == "LSQR" else None,
                    **settings,
                )
                ksp.solve(b, x)
                if scenario != "dropped":
                    ksp.destroy()

    repeat(3)
    objects = live_objects()
    tracemalloc.start()
    try:
        repeat(3)
        gc.collect()
        memory = tracemalloc.get_traced_memory()[0]
        repeat(1000 if scenario == "one KSP" and WORLD.size == 1 else 20)
        gc.collect()
        assert tracemalloc.get_traced_memory()[0] - memory < 100000  # the size of 4 fused plans
    finally:
        tracemalloc.stop()
    assert not CAN_COUNT or live_objects() == objects


@pytest.mark.skipif(DEBUGGING, reason="a debugging PETSc wants all ranks to set max_it")
def test_a_monitor_on_one_rank_only_can_stop_the_solve():
    ksp = make_ksp("S3MR", to_mat(A))
    if WORLD.rank == 0:
        ksp.setMonitor(lambda ksp, k, residual: ksp.setTolerances(max_it=4))
    assert run(ksp, B).iterations == 4


@pytest.mark.parametrize("method", ["S3MR", "LSQR", "Auto"])
@pytest.mark.parametrize("symmetric", [0.1 * np.eye(64), problems.laplacian(8)], ids=["shift", "Laplacian"])
@pytest.mark.parametrize("end", ["reset", "destroy"])
def test_the_matrix_is_let_go_without_waiting_for_the_collector(method, symmetric, end):
    mat = to_mat(symmetric + problems.convection(8, 0))
    ksp = make_ksp(method, mat, precision="mixed")
    context = ksp.getPythonContext()
    assert run(ksp, np.ones(64)).reason > 0
    getattr(ksp, end)()
    assert (mat.getRefCount(), context.precision) == (1, "mixed")
