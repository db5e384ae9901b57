"""Which scalars a PETSc binary file holds. It does not say, and their width may leave two readings.

Eight bytes are a real double or a complex single, and sixteen a real quadruple or a complex double. Read
wrongly, exponents and mantissas are cut in the wrong places, so the numbers are wilder and less round. The
evidence is counted in points, roughly the bits of a coincidence. Without enough, it is double precision.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..faults import Fault
from .source import native

#: The bytes of a real number.
PRECISIONS = {"single": 4, "double": 8, "quadruple": 16}
WIDTHS = 4, 8, 16, 32
#: By width, the points against double precision that raise a doubt, and those that settle it.
_DOUBT, _PROOF = {8: 10, 16: 3}, {8: 16, 16: 7}
_SAMPLE = 200


class Scalars(NamedTuple):
    precision: str
    is_complex: bool

    def __str__(self) -> str:
        return f"{'complex' if self.is_complex else 'real'} {self.precision} precision"

    def decode(self, raw: np.ndarray) -> np.ndarray:
        """The numbers in these bytes, which are used up. Quadruple precision is rounded to double."""
        size = PRECISIONS[self.precision]
        reals = _from_quadruple(raw) if size == 16 else native(raw.view(f">f{size}"))
        return reals.view(f"c{2 * reals.itemsize}") if self.is_complex else reals


def _from_quadruple(raw: np.ndarray) -> np.ndarray:
    """NumPy has no IEEE binary128: a sign, 15 bits of exponent and 112 of mantissa."""
    high, low = raw.view(">u8").reshape(-1, 2).T
    exponent = (high >> 48 & 0x7FFF).astype(np.int32) - 16383
    mantissa = 1 + (high & (1 << 48) - 1) * 2.0**-48 + low * 2.0**-112
    with np.errstate(over="ignore", under="ignore"):
        return np.ldexp(np.where(high >> 63, -mantissa, mantissa), exponent)


def readings(width: int) -> list[Scalars]:
    """The complex one first."""
    return [Scalars(name, width > size) for name, size in PRECISIONS.items() if width in (size, 2 * size)]


def _digits(values: np.ndarray) -> np.ndarray:
    """The decimal digits that each number needs in its own precision."""
    return np.array([len(np.format_float_scientific(abs(x)).partition("e")[0]) - 1 for x in values], int)


def _octaves(values: np.ndarray) -> np.ndarray:
    """The binary exponents, with 0 for zero and a huge one for what is not finite."""
    return np.where(np.isfinite(values), np.frexp(values)[1], 1 << 20)


def _tail_points(whole: np.ndarray, heads: np.ndarray, tails: np.ndarray) -> int:
    """For second halves as imaginary parts, against the ends of mantissas, whose "exponents" are noise."""
    distance = abs(_octaves(tails) - _octaves(heads))
    tame = distance <= (32 if tails.itemsize == 4 else 128)
    telling = (heads == 0) | np.isin(tails, heads) | (_digits(tails) <= 4)
    round_as_whole = (_digits(whole) <= 12) & (heads != 0)
    # A mantissa that is only just too long for the first half ends in what reads as 2.
    points = np.select([round_as_whole, ~tame, tails == 2, telling, distance <= 8], [-10, -6, 0, 16, 4], 1)
    points += 6 * (_octaves(whole) > 200)
    # Numbers that share either half are no new coincidence.
    chosen = np.arange(len(tails))
    for half in heads, tails.view(f"u{tails.itemsize}") >> 8 * tails.itemsize - 16:
        chosen = chosen[np.argsort(distance[chosen], kind="stable")]
        chosen = chosen[np.unique(half[chosen], return_index=True)[1]]
    return int(points[chosen].sum())


def _single_points(doubles: np.ndarray, singles: np.ndarray) -> int:
    """For second halves that are zero. The double 512 has the bytes of the complex single 4."""
    octaves, digits = _octaves(doubles), _digits(singles)
    full = np.count_nonzero(singles.view("u4") & 3)  # mantissas that run to their very end
    fixed_point = not np.fmod(doubles, np.ldexp(1.0, min(octaves.max() - 24, 0))).any()
    points = 0 if fixed_point or 2 * full < len(singles) else 8 + 2 * full
    scattered = np.ptp(octaves) >= (8 if digits.max() == 1 else 16)
    if digits.max() <= 3 and digits.sum() < _digits(doubles).sum() and (scattered or full):
        points += 6 + 2 * len(singles) + 4 * full
    return points + 10 * (abs(octaves).max() > 50)


def _quadruple_points(quadruples: np.ndarray, doubles: np.ndarray) -> int:
    """For second halves that are zero: the digits saved. The quadruple -1 is the complex double -1.9375."""
    saved = _digits(doubles).clip(0, 10) - _digits(quadruples).clip(0, 10)
    return int(saved.clip(max=5).sum() - 4 * (abs(_octaves(quadruples)) > 50).sum())


@np.errstate(all="ignore")
def _points(raw: np.ndarray, width: int) -> int:
    """The evidence against double precision."""
    found = np.unique(raw.view(f"V{width}"))
    sample = found[:: len(found) // _SAMPLE + 1]
    pairs, whole = (scalars.decode(sample.copy().view("u1")) for scalars in readings(width))
    whole, heads, tails = abs(whole), abs(pairs.real), abs(pairs.imag)
    long = tails != 0
    short = np.intersect1d(np.flatnonzero(~long & (heads != 0)), np.unique(heads, return_index=True)[1])
    points = _tail_points(whole[long], heads[long], tails[long])
    if width == 8:
        return points + (_single_points(whole[short], heads[short]) if len(short) and points >= 0 else 0)
    if not ((whole > 1e-300) & (whole < 1e300))[pairs != 0].all():  # doubles could not hold these quadruples
        return -_PROOF[width]
    return _quadruple_points(whole[short], heads[short]) - points


def decide(raw: np.ndarray, width: int, likely: Scalars | None = None) -> Scalars:
    """From the bytes of some of the values. `likely` is taken unless they speak against it."""
    fitting = readings(width)
    if len(fitting) == 1:
        return fitting[0]
    double, other = sorted(fitting, key=lambda scalars: scalars.precision != "double")
    points = _points(raw, width)
    if points >= (0 if other == likely else _PROOF[width]):
        return other
    if points >= _DOUBT[width] and double != likely:
        raise Fault(
            f"the file does not say if it holds {fitting[0]} or {fitting[1]}, and its values fit both; "
            f"put :{fitting[0].precision} or :{fitting[1].precision} after its name"
        )
    return double


def are_halves_of_doubles(raw: np.ndarray) -> bool:
    """A file of doubles that is cut in the middle of its values has the length of one of singles."""
    raw = raw[: len(raw) // 8 * 8]
    heads, tails = raw.view(">u4").reshape(-1, 2).T
    return len(heads) > 2 and heads.any() and (_points(raw, 8) < -20 or (heads.all() and not tails.any()))
