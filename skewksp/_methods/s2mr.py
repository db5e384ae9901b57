"""S2MR: any system S x = b, by minimising ‖b − Sx‖ over K_k(S, b).

Greif and Varah (2009); Du et al., section 3.2. It is S3MR at alpha = 0, and returns the pseudoinverse
solution whether or not the system is consistent (Proposition 3).
"""

from .._processes.lanczos import Lanczos
from .base import Method, Shift
from .s3mr import minimum_residual

S2MR = Method(
    "S2MR",
    "minimum residual for skew-symmetric systems",
    Lanczos,
    minimum_residual,
    Shift.ZERO,
    least_squares=True,
)
