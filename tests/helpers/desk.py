"""Runs the command inside the tests' own process, on all ranks, and writes its input files."""

import io
import re
import tarfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse
from petsc4py import PETSc
from support import WORLD, fill, options, to_mat

from skewksp._command.arguments import split
from skewksp._command.formats.read import read
from skewksp._command.formats.rows import row_range
from skewksp._command.main import main

COMM = WORLD.tompi4py()


@dataclass
class Run:
    status: int
    out: str
    err: str

    def __getitem__(self, label):
        return re.search(rf"^{re.escape(label)} +(.*)$", self.out, re.MULTILINE)[1]

    def number(self, label):
        return float(self[label].split()[0])

    def table(self):
        """The comparison's other columns, by solver."""
        rows = [re.split(r"  +", line.strip()) for line in self.out.partition("time\n")[2].splitlines()]
        return {row[0]: row[1:] for row in rows if len(row) > 3}


class Desk:
    """A folder that all ranks share."""

    def __init__(self, tmp_path, capfd):
        self.folder, self.capfd = Path(COMM.bcast(str(tmp_path))), capfd

    def write(self, name, content):
        COMM.barrier()
        if COMM.rank == 0:
            (self.folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        COMM.barrier()
        return self.folder / name

    def dump(self, name, *arrays, kind="aij"):
        """Has PETSc write matrices and vectors into one binary file."""
        COMM.barrier()
        viewer = PETSc.Viewer().createBinary(str(self.folder / name), "w", comm=WORLD)
        if kind == "dense":
            viewer.pushFormat(PETSc.Viewer.Format.NATIVE)
        for array in arrays:
            item = to_mat(array, kind) if array.ndim == 2 else fill(PETSc.Vec().createMPI(len(array)), array)
            item.view(viewer)
            item.destroy()
        viewer.destroy()
        COMM.barrier()
        return self.folder / name

    def run(self, *words):
        words = [str(word) for word in words]
        self.capfd.readouterr()
        with options(" ".join(split(words)[1])):
            status = main(words)
        statuses, outs, errs = zip(*COMM.allgather((status, *self.capfd.readouterr())), strict=True)
        assert len(set(statuses)) == 1
        return Run(status, "".join(outs), "".join(errs))

    def solve(self, matrix, b, *words):
        """The x that the command writes."""
        rhs = b if isinstance(b, Path) else self.write("b.mtx", market(b[:, None]))
        run = self.run(matrix, "--rhs", rhs, "--output", self.folder / "x.mtx", "-ksp_rtol", 1e-13, *words)
        assert (run.status, run.err) == (0, ""), run
        return scipy.io.mmread(self.folder / "x.mtx").ravel()

    def refused(self, name, cause, *words):
        """The run ends with status 2 and one line, which names the file and the cause."""
        run = self.run(*words)
        assert run.status == 2, run
        assert len(run.err.splitlines()) == 1, run.err
        assert str(name) in run.err and re.search(cause, run.err), run.err
        return run


def market(array, sparse=False, symmetry="general", field=None):
    """The text that SciPy writes."""
    file = io.BytesIO()
    source = scipy.sparse.coo_matrix(array) if sparse else array
    scipy.io.mmwrite(file, source, symmetry=symmetry, field=field, precision=17)
    return file.getvalue().decode()


def archive(files, packing="gz"):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode=f"w:{packing}") as tar:
        for name, content in files.items():
            content, member = content.encode() if isinstance(content, str) else content, tarfile.TarInfo(name)
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    return file.getvalue()


def skew(n, seed=0):
    rng = np.random.default_rng(seed)
    lower = np.tril(rng.standard_normal((n, n)) * (rng.random((n, n)) < 0.5), -2) + np.eye(n, k=-1)
    return lower - lower.T


def _assert_rows(rows, expected):
    first, end = row_range(COMM, len(expected), COMM.rank)
    found = np.zeros((end - first, rows.shape[1]), complex)
    found[np.repeat(np.arange(end - first), np.diff(rows.starts)), rows.columns] = rows.values
    assert rows.shape == expected.shape
    np.testing.assert_array_equal(found, expected[first:end])
    return rows.origin


def assert_holds(path, expected):
    """Each rank has exactly its own rows. Returns what the file is said to be."""
    return _assert_rows(read(COMM, str(path)), expected)


def assert_vector(path, expected, decimal=""):
    return _assert_rows(read(COMM, str(path), len(expected), decimal), np.c_[expected])


def saved(save, *arguments, **keywords):
    """The bytes that a function such as np.save writes."""
    file = io.BytesIO()
    save(file, *arguments, **keywords)
    return file.getvalue()


def assert_solves(x, A, b):
    """For well-conditioned systems that were solved to 1e-13."""
    exact = np.linalg.lstsq(A, b, rcond=1e-12)[0]
    assert np.linalg.norm(x - exact) <= 1e-9 * np.linalg.norm(exact)


# The system that most tests of the command solve.
N = 20
S, I, B = skew(N), np.eye(N), np.arange(1.0, N + 1)  # noqa: E741
H = 3 * I + np.eye(N, k=1) + np.eye(N, k=-1)
