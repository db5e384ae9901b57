"""PETSc binary files, as builds with any indices and scalars write them."""

import math

import numpy as np
import scipy.sparse


def _quadruple(x):
    """IEEE binary128. The bits beyond a double's are not zero, unless the number is short."""
    if not x:
        return bytes(16)
    fraction, exponent = math.frexp(abs(x))
    mantissa = int(fraction * 2**53)
    rest = mantissa * 0x9E3779B97F4A7C15 % 2**58 if mantissa % 2**20 else 0
    return (int(x < 0) << 127 | exponent + 16382 << 112 | (mantissa - 2**52) << 60 | rest).to_bytes(16, "big")


def scalar_bytes(values, scalar):
    """`scalar` is a NumPy type, or "quad" or "complex quad"."""
    if "quad" not in scalar:
        return values.astype(scalar).tobytes()
    return b"".join(map(_quadruple, values.astype(complex if "complex" in scalar else float).view(float)))


def encoded(array, index=">i4", scalar=">f8", **changes):
    """The bytes that a build with these types writes. A change is (position, value) in a named part."""
    if array.ndim == 1:
        return np.array([1211214, len(array)], index).tobytes() + scalar_bytes(array, scalar)
    csr = scipy.sparse.csr_matrix(array)
    parts = {
        "header": np.array([1211216, *array.shape, csr.nnz], index),
        "lengths": np.diff(csr.indptr).astype(index),
        "columns": csr.indices.astype(index),
        "values": csr.data.copy(),
    }
    for name, (position, value) in changes.items():
        parts[name][position] = value
    values = scalar_bytes(parts.pop("values"), scalar)
    return b"".join(part.tobytes() for part in parts.values()) + values
