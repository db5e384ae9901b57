"""From dense NumPy problems to distributed PETSc objects and back, and launching programs."""

import gc
import os
import shlex
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from petsc4py import PETSc

import skewksp
from skewksp._kernels.fused import binding
from skewksp._ksp.context import routes_of
from skewksp._petsc import calls
from skewksp._petsc.errors import cause
from skewksp._petsc.ksp import Reason

ROOT = Path(__file__).parents[2]
WORLD = PETSc.COMM_WORLD
COMPLEX = np.dtype(PETSc.ScalarType).kind == "c"
EPS = np.finfo(PETSc.RealType).eps
#: A debugging PETSc makes a reduction in each logically collective call, to check its arguments.
DEBUGGING = calls.DEBUGGING
FUSED = bool(binding.available())
KERNELS = ["portable", "fused"] if FUSED else ["portable"]

SHIFTED_METHODS = ["S3CG", "S3MR", "S3LQ"]
SKEW_METHODS = ["S2CG", "S2MR"]
GOLUB_KAHAN_METHODS = ["CRAIG", "LSQR", "LSMR", "LSLQ", "LNLQ"]
GENERAL_METHODS = [*GOLUB_KAHAN_METHODS, "USYMLQ", "USYMQR"]
ALL_METHODS = SHIFTED_METHODS + SKEW_METHODS + GENERAL_METHODS
ALL_TYPES = [*ALL_METHODS, "Auto"]
LEAST_SQUARES_METHODS = ["Auto", "S2MR", "S3MR", "LSQR", "LSMR", "LSLQ", "USYMQR"]
NORMAL_REASONS = (Reason.RTOL_NORMAL, Reason.ATOL_NORMAL)

needs_fused = pytest.mark.skipif(not FUSED, reason="this build has no fused kernels")
needs_complex = pytest.mark.skipif(not COMPLEX, reason="needs a complex PETSc")


def split(n, comm=WORLD, uneven=False):
    """This rank's range of n rows. An uneven split leaves the first rank empty."""
    shares = np.arange(comm.size + 1) / comm.size
    if uneven and comm.size > 1:
        shares = np.append(0, np.linspace(0, 1, comm.size) ** 2)
    edges = np.round(shares * n).astype(int)
    return edges[comm.rank], edges[comm.rank + 1]


class Shell:
    """A matrix-free operator that counts its products."""

    def __init__(self, mat):
        self.mat, self.products = mat, 0

    def mult(self, _, x, y):
        self.products += 1
        self.mat.mult(x, y)


class TransposableShell(Shell):
    def multTranspose(self, _, x, y):
        self.products += 1
        self.mat.multTranspose(x, y)


def to_mat(array, kind="aij", comm=WORLD, uneven=False):
    """`kind` is a Mat type, "shell" (products with A alone) or "shell+transpose"."""
    rows, columns = (split(n, comm, uneven) for n in array.shape)
    sizes = (rows[1] - rows[0], array.shape[0]), (columns[1] - columns[0], array.shape[1])
    local = scipy.sparse.csr_matrix(array)[rows[0] : rows[1]]
    csr = (
        local.indptr.astype(PETSc.IntType),
        local.indices.astype(PETSc.IntType),
        local.data.astype(PETSc.ScalarType),
    )
    mat = PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)
    mat.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    if kind.startswith("shell"):
        mat = PETSc.Mat().createPython(
            sizes, (Shell if kind == "shell" else TransposableShell)(mat), comm=comm
        )
        mat.setUp()
    elif kind != "aij":
        mat = mat.convert(kind, PETSc.Mat())
    return mat


def refill(mat, array):
    """Gives an AIJ matrix new values on the same pattern."""
    source = to_mat(array)
    source.copy(mat, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    source.destroy()


def move_arrays(mat):
    """Rebuilds an AIJ matrix in place, for which PETSc gives it new arrays."""
    copy = mat.copy()
    mat.zeroEntries()
    mat.axpy(1.0, copy, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    copy.destroy()


def fill(vec, array):
    first, end = vec.getOwnershipRange()
    vec.array[:] = np.asarray(array)[first:end]
    return vec


def gathered(array):
    """All ranks' arrays, one after the other."""
    return np.concatenate(WORLD.tompi4py().allgather(array))


def to_array(vec):
    return np.concatenate(vec.comm.tompi4py().allgather(vec.array_r.copy()))


def make_ksp(method, mat, pmat=None, rtol=1e-10, atol=0.0, max_it=10000, pc=None, **settings):
    ksp = PETSc.KSP().create(mat.comm)
    ksp.setOperators(mat, pmat)
    ksp.setType("python")
    ksp.setPythonContext(getattr(skewksp, method)(**settings))
    ksp.setTolerances(rtol=rtol, atol=atol, max_it=max_it)
    ksp.setConvergenceHistory(max_it + 1, reset=True)
    if pc:
        ksp.getPC().setType(pc)
    return ksp


def from_options(mat, prefix=None):
    ksp = PETSc.KSP().create(mat.comm)
    ksp.setOptionsPrefix(prefix)
    ksp.setOperators(mat)
    ksp.setFromOptions()
    ksp.setConvergenceHistory(reset=True)
    return ksp


@dataclass
class Result:
    x: np.ndarray
    reason: int
    iterations: int
    #: The monitored norms and, if recorded, the iterates, from iteration 0 on.
    history: np.ndarray
    iterates: list


def run(ksp, b, guess=None, transposed=False, record=False):
    right, left = ksp.getOperators()[0].createVecs()
    x, rhs = (left, right) if transposed else (right, left)
    ksp.setInitialGuessNonzero(guess is not None)
    if guess is not None:
        fill(x, guess)
    iterates = []
    if record:
        work = x.duplicate()
        ksp.setMonitor(lambda ksp, *_: iterates.append(to_array(ksp.buildSolution(work))))
    (ksp.solveTranspose if transposed else ksp.solve)(fill(rhs, b), x)
    if record:
        ksp.monitorCancel()
    np.testing.assert_array_equal(to_array(rhs), np.asarray(b, PETSc.ScalarType), "b was changed")
    history = ksp.getConvergenceHistory()
    return Result(to_array(x), ksp.getConvergedReason(), ksp.getIterationNumber(), history, iterates)


def solve(method, A, b, guess=None, transposed=False, record=False, c=None, **settings):
    """One solve on all ranks. A is a Mat or an array; the other vectors are whole arrays."""
    mat = A if isinstance(A, PETSc.Mat) else to_mat(A)
    if c is not None:
        settings["c"] = fill(mat.createVecLeft() if transposed else mat.createVecRight(), c)
    ksp = make_ksp(method, mat, **settings)
    try:
        return run(ksp, b, guess, transposed, record)
    finally:
        ksp.destroy()


@contextmanager
def raises(kind=skewksp.UsageError, match=""):
    """Newer versions of petsc4py wrap an exception from a callback in a PETSc.Error."""
    with pytest.raises(Exception) as caught:
        yield
    with pytest.raises(kind, match=match or None):
        raise cause(caught.value)


@contextmanager
def options(text):
    database = PETSc.Options()
    database.insertString(text)
    try:
        yield
    finally:
        for word in text.split():
            if word[0] == "-" and word[1].isalpha():
                database.delValue(word)


def view(ksp, folder):
    """What -ksp_view prints."""
    comm = ksp.comm.tompi4py()
    path = comm.bcast(Path(folder) / "view.txt")
    viewer = PETSc.Viewer().createASCII(str(path), comm=ksp.comm)
    ksp.view(viewer)
    viewer.destroy()
    return comm.bcast(None if comm.rank else path.read_text())


def real_matrix(name):
    folder = os.environ.get("SKEWKSP_MATRICES")
    if not folder:
        pytest.skip("SKEWKSP_MATRICES, the folder of real matrices, is not set")
    return scipy.io.mmread(Path(folder) / f"{name}.mtx").tocsr().astype(float)


def launch(*command, ranks=1, check=True, cwd=ROOT, timeout=120, env=None):
    """Runs a program, under mpirun if ranks > 1. A .py file or an option goes to Python.

    Passing os.environ explicitly leaves out the variables that starting MPI has set in this process,
    with which mpirun would fail.
    """
    words = [str(word) for word in command]
    if words[0].endswith(".py") or words[0].startswith("-"):
        words.insert(0, sys.executable)
    if ranks > 1:
        words = ["mpirun", "-n", str(ranks), *words]
    environment = {
        **os.environ,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        **(env or {}),
    }
    done = subprocess.run(words, cwd=cwd, env=environment, capture_output=True, text=True, timeout=timeout)
    if "Unable to locate dynamic library" in done.stderr and "libpython3.1.so" in done.stderr:
        pytest.skip("PETSc before 3.21 cannot start conda's Python 3.10 or later from C")
    assert not check or done.returncode == 0, f"{shlex.join(words)}\n{done.stdout}\n{done.stderr}"
    return done


@contextmanager
def interrupt_at(call):
    """Raises KeyboardInterrupt at the start of the package's call with this number. Yields a list that has
    the calls so far."""
    package, made = str(Path(skewksp.__file__).parent), []

    def trace(frame, event, _):
        if frame.f_code.co_filename.startswith(package):
            made.append(frame.f_code.co_name)
            if len(made) == call:
                raise KeyboardInterrupt

    before = sys.gettrace()
    gc.disable()  # what a collected generator runs cannot raise
    sys.settrace(trace)
    try:
        yield made
    finally:
        sys.settrace(before)
        gc.enable()


def logged(name):
    """How often PETSc's log has seen this event, on the first rank."""
    return WORLD.tompi4py().bcast(PETSc.Log.Event(name).getPerfInfo()["count"])


def last_record(ksp):
    """What the last solve has found and taken."""
    routes = routes_of(ksp.getPythonContext())
    solver = routes.current
    return SimpleNamespace(
        route=routes.route, solver=solver, failures=routes.failures, structure=solver.system.structure
    )
