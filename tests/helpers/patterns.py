"""Skew-Hermitian matrices that between them take every path of the packed format."""

import numpy as np
import problems
import scipy.sparse
from support import COMPLEX


def skew(upper):
    """In a complex build, the entries are real, imaginary or both, according to their diagonal."""
    upper = scipy.sparse.coo_matrix(upper)
    if COMPLEX:
        upper = upper.astype(complex)
        upper.data *= np.array([1j, 1, 0.6 + 0.8j])[(upper.col - upper.row) % 3]
    return (upper - upper.conj().T).tocsr()


def diagonals(n, offsets, variable=True):
    rng = np.random.default_rng(n)
    values = [rng.uniform(0.2, 1, n - d) if variable else np.full(n - d, 0.3 + d % 3) for d in offsets]
    return skew(scipy.sparse.diags(values, offsets, (n, n)))


def scattered(n, entries):
    rng = np.random.default_rng(n)
    return skew(
        scipy.sparse.coo_matrix((rng.standard_normal(entries), rng.integers(n, size=(2, entries))), (n, n))
    )


def arrow(n):
    return skew(scipy.sparse.coo_matrix((np.ones(n), (np.full(n, n // 2), np.arange(n))), (n, n))) / n**0.5


def dense_rows(n):
    """Two that are neighbours and one that is half full, beside a band."""
    rng, rows = np.random.default_rng(n), np.repeat([5, 6, n - 70], n)
    values = rng.uniform(-1, 1, 3 * n) * (np.arange(3 * n) % 2 | (rows < 7)) / n**0.5
    return skew(scipy.sparse.coo_matrix((values, (rows, np.tile(np.arange(n), 3))), (n, n))) + diagonals(
        n, [1, 50]
    )


def mesh(n):
    rng = np.random.default_rng(n)
    rows = np.repeat(np.arange(n), 4)
    columns = np.minimum(rows + np.tile([1, 40, 41, 90], n) + rng.integers(12, size=4 * n), n - 1)
    return skew(scipy.sparse.coo_matrix((rng.uniform(-1, 1, 4 * n), (rows, columns)), (n, n)))


PATTERNS = {
    "one row": skew(np.zeros((1, 1))),
    "no entries": skew(np.zeros((19, 19))),
    **{f"{n} rows": diagonals(n, [1]) for n in (2, 7, 8, 9, 33, 64, 255)},
    "constant with holes": skew(np.triu(problems.convection(37, 0))),
    "constant and variable": diagonals(403, [1, 17], False) + diagonals(403, [0, 24]),
    "many constants": diagonals(500, range(1, 30, 2), False) / 4,
    "a mesh": mesh(600),
    "periodic": diagonals(400, [1, 20, 380, 399]),
    "a diagonal longer than a block": diagonals(301, [1, 200]),
    "two fields": diagonals(512, [255, 256, 257], False),
    "too many diagonals": diagonals(200, range(1, 40)),
    "empty rows": scattered(203, 60),
    "scattered": scattered(301, 1500),
    "one dense row": arrow(205),
    "dense rows": dense_rows(3301),
    "far columns": scattered(140001, 70000) + diagonals(140001, [1]),
}
