"""Finds the regions and the fields whose units differ, however large they are.

A similarity U B U⁻¹ multiplies an edge's ratio √|b_ij / b_ji| by u_i / u_j, and leaves its strength
√|b_ij b_ji| as it is. So rows are joined with one unit along the edges whose ratio is ordinary, and the
trees that this makes are then joined by their ratios, the jumps.
"""

import numpy as np

from .._kernels.fused.assembled import AssembledMat
from .._kernels.fused.binding import address, c
from .._kernels.fused.csr import Scales
from .._petsc.vectors import extremes, total
from .forest import Forest, at_ghosts, border_edges

#: The least strength of an edge, tried in turn. A weak edge's ratio may come from cancellation.
_STRENGTHS = 1e-1, 1e-2, 1e-3
#: Most edges of a jump have an entry above this. Convection beside diffusion has any ratio, but not that.
_LARGE = 2.0
#: Units beyond this factor of 1 have grown from row to row, and their squares would overflow.
_RANGE = 1e50


def find(matrix: AssembledMat, left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, bool]:
    """The u for which diag(left / u) A diag(right u) has no jumps, and whether one tree spans it, so that u
    is determined up to one factor. The scales make the diagonal about 1, and are 0 for rows to leave out."""
    scales = matrix.scales(left, right)
    row, ghost, entry, mirror = border_edges(matrix)
    entry = entry * left[row] * scales.ghosts[ghost]
    mirror = mirror * right[row] * at_ghosts(matrix, left, ghost)
    results = []
    for least in _STRENGTHS:
        results.append(_units_and_trees(matrix, scales, (row, ghost, entry, mirror), least))
        if results[-1][1] <= 1:
            break
    units, trees = min(results, key=lambda result: result[1])
    least, most = extremes(matrix.comm, units)
    return (units, trees <= 1) if least > 1 / _RANGE and most < _RANGE else (np.ones(len(units)), False)


def _units_and_trees(
    matrix: AssembledMat, scales: Scales, border: tuple[np.ndarray, ...], least: float
) -> tuple[np.ndarray, float]:
    """`border` has the `border_edges` of the scaled matrix."""
    left, right, _ = scales
    row, ghost, entry, mirror = border
    strong = np.flatnonzero(entry * mirror >= least**2)
    ratio = np.sqrt(entry[strong] / mirror[strong])
    octave = np.minimum(abs(np.log2(ratio)), c.OCTAVES - 1).astype(int)
    is_large = np.maximum(entry, mirror)[strong] > _LARGE
    counts = np.bincount(is_large * c.OCTAVES + octave, minlength=2 * c.OCTAVES).astype(float)
    scaled = matrix.rows.scaled(scales)
    c.skew_survey_ratios(scaled, least, _LARGE, address(counts))
    gap = _first_gap(*np.reshape(total(matrix.comm, *counts), (2, -1)))

    forest = Forest(matrix, len(left))
    forest.struct.least = least
    c.skew_join_regions(scaled, forest.struct, 2.0**gap)
    ratio[octave < gap] = 1.0
    order = np.argsort(octave, kind="stable")
    index = matrix.rows.first + np.arange(len(left), dtype=float)
    root = forest.join_ranks(row[strong[order]], ghost[strong[order]], ratio[order], index)
    return forest.weight, total(matrix.comm, np.count_nonzero((root == index) & (left * right > 0)))[0]


def _first_gap(small: np.ndarray, large: np.ndarray) -> int:
    """The first octave of ratios that has no edge, above all in which most edges are small. A limit amid the
    ratios would take some edges between two fields for jumps and others not, and the errors would add up."""
    start = np.flatnonzero(small > large).max(initial=0) + 1
    return int(start + np.append((small + large)[start:], 0).argmin())
