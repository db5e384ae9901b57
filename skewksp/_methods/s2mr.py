"""S2MR: any system S x = b, by minimising ‖b − Sx‖ over K_k(S, b).

Greif and Varah (2009); Du et al., section 3.2. It is S3MR at alpha = 0, and returns the pseudoinverse
solution whether or not the system is consistent (Proposition 3).
"""

from .base import Method
from .s3mr import minimum_residual

S2MR = Method(
    "S2MR",
    "minimum residual for skew-symmetric systems",
    "Lanczos",
    minimum_residual,
    "zero",
    least_squares=True,
)
