"""The scalars of a PETSc binary file. It does not name them, and their width may leave two readings.

Eight bytes are a real double or a complex single, and sixteen a complex double or a real quadruple. They are
taken as double precision, unless the user names another. Values that look like the other are refused.
"""

from typing import NamedTuple

import numpy as np

from ..faults import Fault

#: The bytes of a real number.
PRECISIONS = {"single": 4, "double": 8, "quadruple": 16}
WIDTHS = 4, 8, 16, 32
#: So many ends of mantissas do not by chance all read as singles of a usual size, as a quarter of them do.
_NO_CHANCE = 12


class Scalars(NamedTuple):
    precision: str
    is_complex: bool

    def __str__(self) -> str:
        return f"{'complex' if self.is_complex else 'real'} {self.precision} precision"

    def decode(self, raw: np.ndarray) -> np.ndarray:
        """The numbers in these bytes. Quadruple precision is rounded to double."""
        size = PRECISIONS[self.precision]
        reals = _from_quadruple(raw) if size == 16 else raw.view(f">f{size}").astype(float)
        return reals.view(complex) if self.is_complex else reals


def _from_quadruple(raw: np.ndarray) -> np.ndarray:
    """NumPy has no IEEE binary128: a sign, 15 bits of exponent and 112 of mantissa."""
    high, low = raw.view(">u8").reshape(-1, 2).T
    exponent = (high >> 48 & 0x7FFF).astype(np.int32) - 16383
    mantissa = 1 + (high & (1 << 48) - 1) * 2.0**-48 + low * 2.0**-112
    return np.ldexp(np.where(high >> 63, -mantissa, mantissa), exponent)


def _look_complex_single(raw: np.ndarray) -> bool:
    """The second half of a double is the end of its mantissa: noise, or zero if the number is round."""
    doubles = np.abs(raw.view(">f8"))
    is_integer = (doubles % 1 == 0) & (doubles < 2**53)  # these may end anywhere
    real, imaginary = np.abs(raw.view(">f4")).astype("f4").reshape(-1, 2).T
    if not imaginary.any():
        # As doubles, fractions would end just where singles do, and small integers would lie far apart.
        is_full = (real.view("u4") & 3 != 0) & ~is_integer
        is_spread = doubles.max(initial=0) >= 256 * doubles.min(initial=np.inf, where=real > 0)
        return bool(is_full.any() or (is_spread and not (real % 1).any()))
    parts = np.setdiff1d(imaginary, np.array([0, 2], "f4"))  # a double that was a single may end in a "2"
    is_usual = (parts > 1e-12) & (parts < 1e9)
    are_many = len(parts) >= _NO_CHANCE and is_usual.mean() > 0.9
    are_round = len(parts) > 0 and (is_usual & (parts.view("u4") & 0xFFFF == 0)).all()
    return bool(are_many or (are_round and not is_integer.all()) or not real.any())


def _look_like_halves(raw: np.ndarray, size: int) -> bool:
    """Of numbers of twice this size. Their first halves read as near 1, and their second ones as noise."""
    firsts, seconds = np.abs(raw[: len(raw) - len(raw) % (2 * size)].view(f">f{size}")).reshape(-1, 2).T
    bound = 1e12 if size == 4 else 1e70
    is_near_one = (firsts == 0) | ((firsts > 2.0**-8) & (firsts < 2.0**8))
    is_usual = (seconds == 0) | ((seconds > 1 / bound) & (seconds < bound))
    return bool(is_near_one.all() and not is_usual.all())


@np.errstate(all="ignore")
def scalars_of(sample: np.ndarray, width: int, named: str, of_matrix: str) -> Scalars:
    """From the bytes of some values, and the precisions that were named for this file and for A's."""
    fitting = {p: Scalars(p, width > size) for p, size in PRECISIONS.items() if width in (size, 2 * size)}
    way_out = f"put :{' or :'.join(fitting)} after the file's name"
    if named and named not in fitting:
        raise Fault(f"the length of the file does not fit the precision {named!r}; {way_out}")
    if not named and width == 4 and _look_like_halves(sample, 4):
        raise Fault(f"the file seems cut short in the middle of its doubles; if they are singles, {way_out}")
    if named or len(fitting) == 1:
        return fitting[named or next(iter(fitting))]
    looks_other = _look_complex_single(sample) if width == 8 else _look_like_halves(sample, 8)
    if looks_other or (of_matrix in fitting and of_matrix != "double"):
        raise Fault(f"the file does not say if it holds {' or '.join(map(str, fitting.values()))}; {way_out}")
    return fitting["double"]
