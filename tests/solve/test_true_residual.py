"""What a true residual proves, from plain numbers."""

from skewksp._solve.converged import Sizes, TrueResidual
from skewksp._solve.least_squares import is_orthogonal_to_range


def test_a_small_residual_along_a_small_singular_value_is_no_sign_of_a_singular_matrix():
    """‖Aᴴr‖ is 2e-15 and so at rounding level, but only since both factors are small."""
    true = TrueResidual((Sizes(residual=2e-8, b=1.0),), x=1.0, a=1.0)
    assert not is_orthogonal_to_range(true, 1e-7, rounding=False)
    assert is_orthogonal_to_range(true, 1e-7, rounding=True)
    assert is_orthogonal_to_range(true, 1e-9, rounding=False)
    assert not is_orthogonal_to_range(true, 1e-5, rounding=True)
