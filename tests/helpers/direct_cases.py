"""Systems as programs pose them, drawn from a seed, with a direct solution and a judge. Only SciPy is used.

Each is a well-conditioned system in its natural units, `natural` y = beta. The solver gets it with each
equation multiplied by `row`, and with the unknowns x = `column` y.
"""

import numpy as np
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.sparse.linalg import splu

EPS = np.finfo(float).eps
#: Up to a factor of 1,000 between the rows the 2-norm decides alone, and the condition numbers reach 100.
ERROR_OVER_RTOL = 1e4

DIAGONAL_KINDS = "shifted", "lumped", "wave"
DEFINITE_KINDS = *DIAGONAL_KINDS, "mass", "diffusion", "wave with mass"
KINDS = *DEFINITE_KINDS, "skew", "indefinite"
UNITS = "plain", "overall", "cells", "a region's rows", "fields' rows", "fields' columns", "fields"
#: Two to four regions, each with a factor of its own.
REGION_UNITS = "similar regions", "regions' rows", "regions' columns", "regions", "regions and fields"
BOUNDARIES = "none", "rows", "rows and columns", "penalty"
SOURCES = "boundary", "point", "pulse", "random"
GUESSES = "none", "exact", "other boundary values"


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def natural_matrix(rng, kind, m, phase):
    """On an m x m grid. Returns the matrix, and each unknown's field and grid point."""
    n, courant = m * m, 10 ** rng.uniform(-0.5, 0.8)
    forward, line = sp.diags([-1.0, 1.0], [0, 1], (m, m)), sp.diags([1.0, 1.0], [-1, 1], (m, m))
    one, neighbours = sp.identity(n), sp.kronsum(line, line)
    speed = sp.diags(rng.uniform(0.5, 1, n) if rng.random() < 0.6 else np.ones(n))
    differences = [speed @ sp.kron(sp.identity(m), forward), speed @ sp.kron(forward, sp.identity(m))]
    flow = phase * (0.4 * differences[0] + 0.6 * differences[1])
    S = courant * (flow - flow.conj().T)
    # With constant coefficients a mass matrix would have exact weights.
    mass = one + 0.18 * neighbours + sp.diags([0.02 * rng.random(n - 1)] * 2, [-1, 1])
    if kind.startswith("wave"):
        fields = rng.integers(2, 4)
        blocks = [[None] * fields for _ in range(fields)]
        for i in range(fields):
            blocks[i][i] = one if kind == "wave" else mass
            if i:
                blocks[i][0] = courant * phase * differences[i - 1]
                blocks[0][i] = -blocks[i][0].conj().T
        whole = sp.bmat(blocks, "csr")
    elif kind == "skew":
        whole = sp.bmat([[S / courant, 6 * one], [-6 * one, S / courant]], "csr")
    elif kind == "indefinite":
        whole = sp.bmat([[mass, 0.3 * S], [-0.3 * S, -mass]], "csr")
    else:
        symmetric = {
            "shifted": one,
            "lumped": sp.diags(rng.uniform(0.5, 2, n)),
            "mass": mass,
            "diffusion": mass + courant * (4 * one - neighbours),
        }
        whole = sp.csr_matrix(pick(rng, [1, 1, -1]) * symmetric[kind] + S)
    order = np.arange(whole.shape[0])
    order = order.reshape(-1, n).T.ravel() if rng.random() < 0.5 else order
    return whole[order][:, order], order // n, order % n


class System:
    """A x = b, where A is `matrix` in the direction "forward", and else its transpose. The boundary rows are
    A's in the direction "transposed", and the matrix's in the direction "adjoint"."""

    def __init__(self, rng, kind, units, boundary, direction, is_complex):
        transposed = direction != "forward"
        self.kind, self.units, self.boundary, self.transposed = kind, units, boundary, transposed
        self.m = m = pick(rng, [6, 10, 16, 28])
        self._phase = np.exp(2j * np.pi * rng.random()) if is_complex else 1.0
        natural, field, point = natural_matrix(rng, kind, m, self._phase)
        self._across, self._along = point % m / m, point // m / m
        row, column = self._draw_units(rng, field)
        # A skew matrix stays regular only if all fields are fixed.
        self.fixed = (point < m) & ((field == 0) | (kind == "skew")) & (boundary != "none")
        fixed, free = sp.diags(1.0 * self.fixed), sp.diags(1.0 * ~self.fixed)
        self._lifting = 0 * natural
        if boundary == "penalty":
            penalty = np.where(self.fixed, 10 ** rng.uniform(8, 30) * np.sign(natural[0, 0].real or 1), 1.0)
            natural, row = sp.diags(1 / penalty) @ natural + fixed, row * penalty
        elif boundary != "none":
            natural, row = free @ natural + fixed, np.where(self.fixed, 1.0 * column, row)
        if boundary == "rows and columns":
            self._lifting = free @ natural @ fixed
            natural = natural - self._lifting
        self.matrix = sp.csr_matrix(sp.diags(row) @ natural @ sp.diags(1 / column))
        self.matrix.eliminate_zeros()
        self.A, self._row, self._column = self.matrix, row, column
        if direction == "adjoint" and boundary != "penalty":
            natural, self.A, self._row, self._column = natural.T, self.matrix.T, 1 / column, 1 / row
        elif transposed:
            self.matrix = self.matrix.T.tocsr()
        self._factors = splu(sp.csc_matrix(natural))
        self.source, self.guess_kind = pick(rng, SOURCES[boundary == "none" :]), pick(rng, GUESSES)
        self._draw_vectors(rng)

    def _draw_regions(self, rng, field):
        """Stripes along the ranks' borders or across them, quarters, or rings."""
        x, y, count = self._across, self._along, rng.integers(2, 5)
        ring = np.minimum(np.hypot(x - 0.5, y - 0.5) * 1.5, 0.99)
        region = pick(rng, [y * count, x * count, (x >= 0.5) + 2 * (y >= 0.5), ring * count]).astype(int)
        row, column = 10 ** (pick(rng, [2, 4, 6]) * rng.uniform(-1, 1, (2, 4)))[:, region]
        by_field = 10 ** rng.uniform(-6, 6, (2, 3))[:, field]
        return {
            "similar regions": (row, row),
            "regions' rows": (row, 1 + 0 * row),
            "regions' columns": (1 + 0 * row, column),
            "regions": (row, column),
            "regions and fields": (row * by_field[0], column * by_field[1]),
        }[self.units]

    def _draw_units(self, rng, field):
        if self.units in REGION_UNITS:
            return self._draw_regions(rng, field)
        ones, by_field = np.ones(len(field)), 10 ** rng.uniform(-9, 9, (2, 3))[:, field]
        cells = rng.uniform(10, 300) ** (self._across + self._along) * 1e-4
        region = np.where(self._along >= 1 - pick(rng, [1, 3]) / self.m - 1e-9, 10 ** rng.uniform(-9, 9), 1.0)
        return {
            "plain": (ones, ones),
            "overall": (by_field[0, 0] * ones, ones),
            "cells": (cells, ones),
            "a region's rows": (region, ones),
            "fields' rows": (by_field[0], ones),
            "fields' columns": (ones, by_field[1]),
            "fields": tuple(by_field),
        }[self.units]

    def _draw_vectors(self, rng):
        n = len(self.fixed)
        source = {
            "boundary": np.zeros(n),
            "point": 1.0 * (np.arange(n) == rng.choice(np.flatnonzero(~self.fixed))),
            "pulse": np.exp(-((self._across - 0.5) ** 2 + (self._along - 0.6) ** 2) * 200),
            "random": rng.standard_normal(n),
        }[self.source] * self._phase
        values = rng.uniform(1, 2, n) if self.source == "boundary" or rng.random() < 0.5 else np.zeros(n)

        def natural_rhs(values):
            return np.where(self.fixed, values, source) - self._lifting @ values

        self.b, self._y = self._row * natural_rhs(values), self._factors.solve(natural_rhs(values))
        other = self._factors.solve(natural_rhs(0.3 * values + 0.1))
        self.guess = {"none": None, "exact": self._column * self._y}.get(
            self.guess_kind, self._column * other
        )
        if self.units in REGION_UNITS and self.guess_kind == "exact":  # but for new sources in small rows
            is_large = self._row >= np.median(self._row)
            self.guess = np.where(abs(self.A).T @ is_large > 0, self.guess, 0)

    def fault(self, x, rtol):
        """What is wrong with an x that is said to have converged, if anything. The error is taken in the
        natural units, so that every region and field counts."""
        residual, b = norm(self.b - self.A @ x), norm(self.b)
        if not residual <= rtol * b + 32 * EPS * norm(abs(self.A) @ abs(x) + abs(self.b)):
            return f"the residual is {residual / b:.1e} of b"
        error = norm(x / self._column - self._y) / norm(self._y)
        return "" if error <= ERROR_OVER_RTOL * max(rtol, 100 * EPS) else f"the error is {error:.1e}"

    def __str__(self):
        names = "kind", "m", "units", "boundary", "source", "guess_kind", "transposed"
        return ", ".join(f"{name}: {getattr(self, name)}" for name in names)
