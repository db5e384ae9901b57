import gc
import os
import sys
import time
import zlib

import pytest
from petsc4py import PETSc
from poison import PATTERNS, poisoned
from support import FUSED, KERNELS, WORLD

from skewksp._petsc import log


def pytest_addoption(parser):
    parser.addoption("--without-kernels", action="store_true", help="skip what needs the compiled kernels")


def pytest_configure(config):
    os.environ.setdefault("OMPI_CC", "cc")  # conda's mpicc calls a compiler that may not be installed
    if not FUSED and not config.getoption("--without-kernels"):
        raise pytest.UsageError(
            "skewksp's kernels are not compiled from the present C sources, so many tests would be skipped. "
            "Run `make .venv/installed`, or `pip install -v .` with a C compiler. --without-kernels tests "
            "the rest."
        )


def pytest_collection_finish():
    gc.freeze()  # the leak tests collect often, and need not walk through thousands of test items


@pytest.hookimpl(hookwrapper=True, tryfirst=True)
def pytest_sessionfinish(session):
    """After the report, a rank that has failed ends the job. In MPI_Finalize it would wait for the others."""
    yield
    if session.testsfailed and WORLD.size > 1:
        sys.stdout.flush()
        time.sleep(1)  # for the others' reports
        WORLD.tompi4py().Abort(1)


@pytest.fixture(params=KERNELS)
def kernels(request):
    return request.param


@pytest.fixture
def sound_log():
    """Turns PETSc's log on, and closes the events that errors in its own solvers have left open."""
    PETSc.Log.begin()
    log.unwind(dict.fromkeys(log.depths(), 0))


@pytest.fixture(autouse=True, scope="session")
def _hold_communicator():
    """PETSc frees its communicator with the last object on it. Python drops objects at different times on
    different ranks, and a rank that then made the communicator anew would wait for the others for ever."""
    vec = PETSc.Vec().create(PETSc.COMM_WORLD)
    yield
    vec.destroy()


@pytest.fixture(autouse=True)
def _collect_garbage():
    yield
    PETSc.garbage_cleanup(PETSc.COMM_WORLD)


@pytest.fixture(autouse=bool(os.environ.get("SKEWKSP_POISON")))
def _poison(request):
    """The pattern varies with the test. SKEWKSP_POISON=1, 2 and 3 together give each test each pattern."""
    turn = zlib.crc32(request.node.name.encode()) + int(os.environ["SKEWKSP_POISON"])
    with poisoned(PATTERNS[turn % len(PATTERNS)]):
        yield
