"""What the benchmark races. `size` scales the number of unknowns."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

PAPER = 0.4, 0.6
#: The share by which the time step changes where a matrix gets new values.
DRIFT = 0.02
SWEEP = 0.5, 2, 6, 20, 50
NAMED = "S3MR", "S3LQ"
#: A name with " mixed" runs in mixed precision.
ALL = *NAMED, "S3MR mixed", "S3LQ mixed", "Auto"
#: PETSc's BiCGStab with skewksp.Splitting.
PC = "bcgs + Splitting"


class Case(NamedTuple):
    title: str
    #: From `problems` and `size` to the Mat, or to it and the changes of its values.
    make: Callable
    ours: tuple
    group: str = "applications"
    complex: bool = False
    #: A PC that the application has chosen, and the only peer, if there are such.
    pc: str | None = None
    only: str | None = None


def side(m, size, dim=2):
    return round(m * size ** (1 / dim))


def paper(alpha, m, problems, size):
    return problems.grid((side(m, size),) * 2, alpha, PAPER)


def application(name, m, dim, /, *arguments, **keywords):
    def make(problems, size):
        def assemble():
            import applications

            return getattr(applications, name)(side(m, size, dim), *arguments, **keywords)

        words = name, side(m, size, dim), *arguments, *keywords.values()
        return problems.distribute(problems.cached("-".join(map(str, words)), assemble))

    return make


def with_new_values(make):
    def changing(problems, size):
        A = make(problems, size)
        return A, problems.assemblies(A, 3, DRIFT)

    return changing


def schroedinger(dx, dt, problems, size):
    sys.path.append(str(Path(__file__).parent.parent / "examples"))
    from schroedinger import atom

    A, x = atom(side(80, size, 3), 3, dx, dt, 25)
    resting, diagonal = A.getDiagonal(), A.createVecLeft()

    def set_field(field):
        diagonal.array[:] = resting.array_r + 0.5j * dt * field * x[0]
        A.setDiagonal(diagonal)

    return A, [partial(set_field, field) for field in (0.05, 0.03, 0.01)]


def transport(element, m, courant, group="applications", **keywords):
    title = f"Transport, {element}, Courant {courant}" + ", cell Péclet 10" * bool(keywords)
    return Case(
        title,
        application("transport", m, 2 + ("3D" in element), element, courant, **keywords),
        ("Auto",),
        group,
    )


def maxwell(m, courant, group="applications"):
    return Case(
        f"Maxwell, Courant {courant}", application("maxwell", m, 3, courant, order="fields"), ("Auto",), group
    )


CASES = {
    "paper": Case("The paper's convection, α = 0.05", partial(paper, 0.05, 1000), ALL, "skew"),
    "large": Case("The same, large", partial(paper, 0.05, 2500), ("Auto",), "skew"),
    "small": Case("The same, small", lambda p, size: paper(0.05, 100, p, p.WORLD.size), ALL, "skew"),
    "2D": Case(
        "2D, variable coefficients",
        lambda p, size: p.grid((side(1000, size),) * 2, 0.05, PAPER, True),
        ALL,
        "skew",
    ),
    "3D": Case(
        "3D, variable coefficients",
        lambda p, size: p.grid((side(100, size, 3),) * 3, 0.1, (*PAPER, 0.5), True),
        ALL,
        "skew",
    ),
    "mesh": Case("Delaunay mesh", lambda p, size: p.mesh(round(1e6 * size), 0.1), ALL, "skew"),
    "short": Case("The paper's, α = 0.8", partial(paper, 0.8, 1000), ALL, "skew"),
    "shell": Case(
        "The paper's as a shell, α = 0.3",
        lambda p, size: p.shell(paper(0.3, 1000, p, size)),
        (*NAMED, "Auto"),
        "skew",
    ),
    **{
        f"schroedinger-{dx}": Case(
            f"Schrödinger, dx {dx}, dt {dt}", partial(schroedinger, dx, dt), ALL, "skew", complex=True
        )
        for dx, dt in ((0.4, 0.1), (0.2, 0.2), (0.1, 0.4))
    },
    "staggered": Case("Sound in air, SI units", application("staggered", 260, 2, 12), ALL, "skew"),
    "volumes": Case("Stretched finite volumes", application("finite_volumes", 830, 2, 24), ALL, "skew"),
    "cylindrical": Case(
        "Schrödinger in (r, z), new values",
        with_new_values(application("cylindrical", 620, 2, 0.1, 0.08)),
        ALL,
        "skew",
        complex=True,
    ),
    "P1": transport("P1", 600, 12),
    "P2": transport("P2", 250, 6),
    "P1-3D": transport("P1 3D", 56, 15),
    "maxwell": maxwell(24, 3),
    "acoustic": Case(
        "Acoustic waves, Courant 6", application("acoustic", 250, 2, 6, order="fields"), ("Auto",)
    ),
    "shallow-water": Case(
        "The same in the SI units of shallow water",
        application("acoustic", 250, 2, 6, units=((0.099, 0.099), (1.0, 1.0)), order="fields"),
        ("Auto",),
    ),
    "schroedinger-fem": Case(
        "Schrödinger, P1, new values",
        with_new_values(application("schroedinger_fem", 480, 2, 24)),
        ("Auto",),
        complex=True,
    ),
    "P1-short": transport("P1", 600, 2),
    "P1-shorter": transport("P1", 600, 0.6),
    "peclet": transport("P1 3D", 56, 10, peclet=10),
    "upwind": Case("Upwind DG, Courant 10", application("upwind", 220, 2, 10), ("Auto",)),
    "steady": Case(
        "Steady convection-diffusion, hypre",
        lambda p, size: p.convection_diffusion(side(600, size), 100),
        ("Auto",),
        pc="hypre",
    ),
    "general": Case(
        "A general five-point matrix",
        lambda p, size: p.general(side(1000, size)),
        ("LSQR", "LSQR mixed"),
        "others",
        only="lsqr",
    ),
    "general-mesh": Case(
        "A general matrix on the mesh",
        lambda p, size: p.mesh(round(1e6 * size), 0.4, True),
        ("LSQR", "LSQR mixed"),
        "others",
        only="lsqr",
    ),
    "others": Case(
        "The paper's, α = 0.3",
        partial(paper, 0.3, 1000),
        ("S3CG", "CRAIG", "LSQR", "LSMR", "LSLQ", "LNLQ"),
        "others",
    ),
    "unshifted": Case(
        "Skew, two unknowns a node",
        lambda p, size: p.coupled(side(708, size), 0.3),
        ("S2MR", "S2CG"),
        "others",
    ),
    "pc": Case(
        "Transport, P1, Courant 12", application("transport", 420, 2, "P1", 12), (PC, "Auto"), "others"
    ),
    "pc-acoustic": Case(
        "Acoustic waves, Courant 6",
        application("acoustic", 250, 2, 6, order="fields"),
        (PC, "Auto"),
        "others",
    ),
    **{f"P1-{c}": transport("P1", 400, c, "sweep") for c in SWEEP},
    **{f"maxwell-{c}": maxwell(18, c, "sweep") for c in SWEEP},
}
#: The cases that the splitting takes, each with the size that gives it about 32,000 unknowns.
SPLIT = {"P1": 0.089, "P2": 0.13, "acoustic": 0.1, "mesh": 0.032, "P1-3D": 0.17, "maxwell": 0.125}
#: The order "fields" is made for two ranks. Cut into more, it would give a rank one field alone.
ON_ANY_RANKS = {"acoustic": application("acoustic", 250, 2, 6), "maxwell": application("maxwell", 24, 3, 3)}
ORDERS = {
    title: {order: application(*arguments, order=order) for order in orders}
    for title, arguments, orders in (
        ("Acoustic waves, Courant 6", ("acoustic", 150, 2, 6), ("rcm", "fields", "random")),
        ("Maxwell, Courant 5", ("maxwell", 13, 3, 5), ("rcm", "fields", "random")),
        ("Transport, P1, Courant 12", ("transport", 340, 2, "P1", 12), ("rcm", "random")),
    )
}
QUICK = "paper", "2D", "3D", "mesh", "schroedinger-0.2", "P1", "maxwell", "acoustic", "P1-short", "upwind"


class Stepper(NamedTuple):
    """A program that assembles its matrix again before each solve."""

    title: str
    make: Callable
    ours: str = "Auto"
    #: 0 for all.
    ranks: int = 0


def per_rank(alpha, rows):
    return lambda problems, size: paper(alpha, rows**0.5, problems, problems.WORLD.size)


STEPPERS = {
    "paper": Stepper("The paper's, α = 0.05", partial(paper, 0.05, 340)),
    **{
        f"P1-{c}": Stepper(f"Transport, P1, Courant {c}", application("transport", 340, 2, "P1", c))
        for c in (12, 2, 0.6)
    },
    "acoustic": Stepper("Acoustic waves, Courant 6", application("acoustic", 150, 2, 6, order="fields")),
    "supg": Stepper("SUPG, Courant 1.5", application("supg", 340, 2, 1.5)),
    "tridiagonal": Stepper(
        "Tridiagonal, α = 0.15", lambda p, size: p.grid([round(120000 * size)], 0.15, [1])
    ),
    "small": Stepper("The paper's, α = 1", per_rank(1.0, 1e3)),
    "tiny": Stepper("The same, on one rank", per_rank(1.0, 16), ranks=1),
    "S3LQ": Stepper("S3LQ on the paper's, α = 0.05", per_rank(0.05, 1e4), "S3LQ"),
    "S3LQ-small": Stepper("The same, smaller", per_rank(0.05, 1e3), "S3LQ"),
}


class Run(NamedTuple):
    """A program that solves with one matrix, for a new b each time."""

    title: str
    make: Callable
    solves: int = 150


RUNS = {
    **{
        f"acoustic-{c}": Run(
            f"Acoustic waves, Courant {c}", application("acoustic", 150, 2, c, order="fields")
        )
        for c in (10, 40)
    },
    "radau": Run("The same with Radau IIA, Courant 6", application("radau", 100, 2, 6)),
    "maxwell": Run("Maxwell, Courant 5", application("maxwell", 13, 3, 5, order="fields")),
    "P1": Run("Transport, P1, Courant 3", application("transport", 340, 2, "P1", 3)),
    "P2": Run("Transport, P2, Courant 20", application("transport", 170, 2, "P2", 20)),
    "upwind": Run("Upwind DG, Courant 8", application("upwind", 230, 2, 8), 10),
    "helmholtz": Run("Helmholtz, 12 wavelengths", application("helmholtz", 200, 2, 12), 1),
    "oseen": Run("Oseen, Reynolds 3,000", application("oseen", 70, 2, 3000, 12), 1),
    "interior-point": Run("An interior-point step", application("interior_point", 20000, 1, 1e-5), 1),
}


#: Waves at long steps, which are raced against field splits, without a factorisation.
WAVES = {
    **{
        f"acoustic-{c}": Run(f"Acoustic waves, Courant {c}", application("acoustic", 280, 2, c), 20)
        for c in (8, 200)
    },
    "rotating": Run("Rotating shallow water, Courant 120", application("rotating", 280, 2, 120), 20),
    **{
        f"acoustic-3D-{c}": Run(
            f"Acoustic waves in 3D, Courant {c}", application("acoustic", 27, 3, c, dim=3), 20
        )
        for c in (50, 150)
    },
    **{
        f"staggered-{c}": Run(f"Staggered grid, Courant {c}", application("staggered", 540, 2, c), 20)
        for c in (12, 500)
    },
    "layers": Run("Thin layers, Courant 60", application("layers", 80, 2, 36, 60, 100), 20),
    "displacement": Run("Displacement and velocity, Courant 20", application("displacement", 420, 2, 20), 20),
}
#: The same for the plot of a step's cost against the Courant number.
COURANT = {
    c: Run("", application("acoustic", 200, 2, c), 20) for c in (0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500)
}
#: For the iterations of the route schur: a function from the Courant number to the problem, and its sizes.
FLAT = {
    "acoustic": (partial(application, "acoustic", 80, 2), (1, 16)),
    "acoustic-3D": (partial(application, "acoustic", 12, 3, dim=3), (1, 8)),
    "staggered": (partial(application, "staggered", 100, 2), (1, 16)),
    "layers": (lambda courant: application("layers", 16, 2, 36, courant, 100), (1, 16)),
    "displacement": (partial(application, "displacement", 100, 2), (1, 16)),
}
