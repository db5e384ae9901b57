"""Seeded samples of small systems with known solutions, on which thresholds.py judges a threshold.

Each sample is a function from a random generator to one Task. Its name is what the package's comments quote.
"""

from functools import cache
from typing import NamedTuple

import applications
import numpy as np
import scipy.sparse as sp

TOLERANCES = 1e-5, 1e-8, 1e-11, 0.0


class Task(NamedTuple):
    method: str
    #: One solve with each, on the same KSP. They share a pattern.
    matrices: list
    exact: np.ndarray
    rtol: float = 1e-8
    #: The error is measured after dividing by these.
    units: np.ndarray | float = 1.0
    #: Added to b. It is orthogonal to the range.
    inconsistency: np.ndarray | float = 0.0
    guess: np.ndarray | None = None
    shell: bool = False
    pc: str | None = None
    precision: str | None = None


def _convection(rng, m):
    across, along = (sp.diags([rng.uniform(0.2, 1)], [1], (m, m)) for _ in range(2))
    upper = sp.kronsum(across, along).tocsr()
    upper.data *= rng.uniform(0.5, 1.5, upper.nnz) ** rng.integers(2)
    return upper - upper.T


@cache
def _parts(kind, m):
    """The mass matrix and the rest at Courant 1. Both are renumbered alike."""
    make = {
        "P1": lambda c: applications.transport(m, "P1", c),
        "P2": lambda c: applications.transport(m // 2, "P2", c),
    }
    sizes = {"acoustic": m // 2, "maxwell": m // 8, "upwind": m // 2}
    assemble = make.get(kind) or (lambda c: getattr(applications, kind)(sizes[kind], c))
    one, two = assemble(1.0), assemble(2.0)
    return 2 * one - two, two - one


def _step(rng, m, courant):
    mass, rest = _parts(str(rng.choice(["P1", "P2", "acoustic", "maxwell", "upwind"])), m)
    return lambda factor=1.0: (mass + factor * courant * rest).tocsr()


def shifted(rng):
    """alpha I + S and D + S with 2,500 unknowns and ‖S‖/alpha up to 5,000, some from a good guess."""
    S = _convection(rng, 50)
    diagonal = 10 ** rng.uniform(-3.5, 0) * 10 ** (rng.choice([0, 0, 1, 5, 12]) * rng.random(2500))
    exact = rng.standard_normal(2500)
    guess = exact + 10 ** rng.uniform(-16, 2) * rng.standard_normal(2500) if rng.random() < 0.3 else None
    method = rng.choice(["S3CG", "S3MR", "S3LQ", "Auto", "Auto"])
    precision = rng.choice(["double", "mixed", "mixed"])
    return Task(
        method, [sp.diags(diagonal) + S], exact, rng.choice(TOLERANCES), guess=guess, precision=precision
    )


def singular(rng):
    """Skew and general matrices of 81 unknowns. Two thirds have a null space, and half of those an
    inconsistent b. The others have a condition number of up to 10¹⁰."""
    A, skew = _convection(rng, 9).toarray(), rng.random() < 0.4
    left, values, right = np.linalg.svd(A if skew else A + np.diag(rng.uniform(-1, 1, 81)))
    lost = (values < 1e-12).sum() if skew else rng.integers(1, 6)
    if skew or rng.random() < 0.45:
        values[-lost:] = 0
    else:
        values[-lost:] = 10 ** rng.uniform(-10, -3)
    inconsistent = not values[-1] and rng.random() < 0.5
    methods = ["Auto", "Auto", "LSQR", "LSMR", "LSLQ", "USYMQR"] + ["S2MR", "S3MR"] * skew
    return Task(
        rng.choice(methods if inconsistent else [*methods, "CRAIG", "LNLQ"]) if not values[-1] else "Auto",
        [sp.csr_matrix(A if skew else left * values @ right)],
        right.T @ (rng.standard_normal(81) * (values > 0)),
        rng.choice(TOLERANCES),
        inconsistency=left[:, -1] * inconsistent * 10 ** rng.uniform(-6, 1),
        precision=rng.choice(["double", "mixed"]),
        shell=rng.random() < 0.3,
    )


def meshes(rng):
    """Auto on finite elements with about 3,000 unknowns, at Courant 0.3 to 50. One in five is a shell."""
    A = _step(rng, 48, 10 ** rng.uniform(-0.5, 1.7))()
    return Task(
        "Auto", [A], rng.standard_normal(A.shape[0]), rng.choice(TOLERANCES[:3]), shell=rng.random() < 0.2
    )


def _in_units(rng, A, digits):
    """Every second equation and unknown in other units."""
    half = np.arange(A.shape[0]) % 2 == 1
    left, right = (np.where(half, 10 ** rng.uniform(-digits, digits), 1.0) for _ in range(2))
    return sp.diags(left) @ A @ sp.diags(1 / right), right


def hard(rng):
    """Auto on steady problems with 3,600 unknowns: convection with diffusion, some of them indefinite. Each
    is solved three times."""
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (60, 60))
    shift = rng.choice([0, 10 ** rng.uniform(-2, -0.5)])
    A = sp.kronsum(line, line) - shift * sp.identity(3600) + 10 ** rng.uniform(-2, 2) * _convection(rng, 60)
    pc = rng.choice([None, None, "sor", "asm"])
    return Task("Auto", [A] * 3, rng.standard_normal(3600), rng.choice(TOLERANCES), pc=pc)


def units(rng):
    """Auto on meshes, grids and lines of 100 to 1,600 unknowns, in units up to 10¹² apart."""
    courant, m = 10 ** rng.uniform(-0.5, 1), rng.choice([10, 20, 40])
    line = sp.diags([0.2 - courant, 1, 0.2 + courant], [-1, 0, 1], (m * m, m * m))
    grid = sp.identity(m * m) + courant * _convection(rng, m)
    A = [line, grid, *[_step(rng, m * 4 // 5, courant)()] * 2][rng.integers(4)]
    A, sizes = _in_units(rng, A, rng.choice([1, 3, 12]))
    exact = sizes * rng.standard_normal(len(sizes)) * 10.0 ** rng.choice([0, -30, 30])
    return Task("Auto", [A], exact, units=sizes, pc=rng.choice([None, None, "sor"]), shell=rng.random() < 0.1)


def weighted(rng):
    """D + S with 2,500 unknowns and entries up to 10¹⁰ apart, each row divided by a weight between 1 and
    10¹²."""
    upper = sp.triu(_convection(rng, 50)).tocsr()
    upper.data *= 3 * 10 ** (-rng.choice([0, 10]) * rng.random(upper.nnz) ** 4)
    spread = rng.random(2500) if rng.random() < 0.5 else np.linspace(0, 1, 2500)
    A = sp.diags(10 ** (-rng.uniform(0, 12) * spread)) @ (sp.identity(2500) + upper - upper.T)
    precision = rng.choice(["double", "mixed"])
    return Task(rng.choice(["Auto", "S3MR"]), [A], rng.standard_normal(2500), precision=precision)


def penalties(rng):
    """alpha I + S and meshes of about 900 unknowns, with penalties of 10 to 10³⁰ in up to a tenth of the
    rows."""
    grid, courant = rng.random() < 0.6, 10 ** rng.uniform(-0.5, 1)
    A = sp.identity(900) + courant * _convection(rng, 30) if grid else _step(rng, 24, courant)()
    held = rng.random(A.shape[0]) < 10 ** rng.uniform(-2.5, -1)
    A = A + sp.diags(held * A.diagonal().max() * 10 ** rng.uniform(1, rng.choice([6, 30])))
    method = rng.choice(["Auto", "LSQR", "S3MR", "S3LQ"][: 4 if grid else 2])
    return Task(method, [A], rng.standard_normal(len(held)), shell=rng.random() < 0.3)


def jacobi(rng):
    """The general methods with -pc_type jacobi, on 900 unknowns in units up to 10³ apart. Half are shells."""
    A, sizes = _in_units(rng, sp.identity(900) + rng.uniform(0.5, 3) * _convection(rng, 30), 3)
    exact = sizes * rng.standard_normal(900)
    return Task(rng.choice(["CRAIG", "LNLQ"]), [A], exact, units=sizes, pc="jacobi", shell=rng.random() < 0.5)


def definite(rng):
    """S3MR on H + S with 3,600 unknowns, where H runs from a mass matrix to a Laplacian."""
    line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (60, 60))
    mass = 10 ** rng.uniform(-3, 1)
    A = (
        mass * sp.identity(3600)
        + sp.kronsum(line, line)
        + mass * 10 ** rng.uniform(-1, 2.5) * _convection(rng, 60)
    )
    return Task("S3MR", [A], rng.standard_normal(3600))


def stepping(rng):
    """Auto for 12 steps with up to 3,600 unknowns. The time step drifts by 3% a step, and may jump."""
    courant, kind = 10 ** rng.uniform(-0.5, 1), rng.integers(3)
    S = _convection(rng, [20, 60, 1][kind])
    step = _step(rng, 48, courant) if kind == 2 else lambda f: sp.identity(S.shape[0]) + f * courant * S
    changes = np.where(rng.random(12) < 0.1, 10 ** rng.uniform(-0.7, 0.7, 12), 1 + rng.normal(0, 0.03, 12))
    matrices = [step(factor) for factor in np.cumprod(changes)]
    return Task(
        "Auto", matrices, rng.standard_normal(matrices[0].shape[0]), pc=rng.choice([None, None, "sor"])
    )


#: How many tasks each has.
SAMPLES = {
    shifted: 100,
    singular: 400,
    meshes: 80,
    hard: 16,
    weighted: 60,
    units: 300,
    penalties: 200,
    jacobi: 60,
    definite: 20,
    stepping: 30,
}
