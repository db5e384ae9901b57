"""S2CG: a consistent system S x = b, with the residual orthogonal to K_k(S, b) for even k.

Greif and Varah (2009); Du et al., section 3.1. It is S3CG at alpha = 0, where the odd Galerkin points do
not exist and the even ones are repeated. It returns the pseudoinverse solution (Proposition 2).
"""

from .._processes.lanczos import Lanczos
from .base import Method, Shift
from .s3cg import galerkin

S2CG = Method("S2CG", "Galerkin method for skew-symmetric systems", Lanczos, galerkin, Shift.ZERO)
