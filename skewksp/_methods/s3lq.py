"""S3LQ: (alpha I + S) x = b, by minimising the error over Aᵀ K_{k-1}(A, b).

Du et al., Algorithm 6 and Theorem 9. Since xi_k = 0 for even k, x moves at every second step.

The error bound is Gauss-Radau quadrature for A Aᵀ = alpha² I − S², with the node alpha² (Meurant and
Tichý, 2019; Estrin, Orban and Saunders, 2019). That node is a zero of S², so prescribing it just sets the
next gamma to 0, and the bound for x_{2j} is the length of the step to the Galerkin point:

    ‖x* − x_{2j}‖ ≤ |xi_tilde_{2j+1}| = ‖r_{2j}‖ / |delta_tilde_{2j+1}|

From eᵀAe = alpha ‖e‖², the Galerkin point x_{2j} + xi_tilde p_tilde has the squared error
xi_tilde² − ‖x* − x_{2j}‖², which is at most (s_{2j+1} xi_tilde)².
"""

import math
from collections.abc import Callable, Iterator

from .._kernels.interface import Registers, X, scaled
from .._processes.golub_kahan import LanczosBidiagonalization
from .._processes.lanczos import ComplexLanczos, Lanczos
from .base import Estimate, Method
from .tridiagonal import LQStep, lq_steps


def lq_iterates(
    lanczos: Lanczos, registers: Registers, prefer: Callable[[float, float], bool] | None
) -> Iterator[Estimate]:
    """At odd k, `prefer` sees the Galerkin point's residual and the LQ point's, and may take the first."""
    lq = LanczosBidiagonalization(lanczos, registers)
    rotations = lq.rotations
    rho = 1.0  # r = rho w_k for the next odd k
    size = 0.0
    xi_tilde = 1 / lanczos.alpha if lanczos.alpha else math.inf
    estimate = Estimate(1.0, error=abs(xi_tilde))
    while True:
        c_even = rotations.c
        delta, p = lq.next_v()
        if not delta:
            return
        if prefer and math.isfinite(xi_tilde):
            galerkin = abs(lanczos.gamma * c_even * xi_tilde)
            if prefer(galerkin, abs(rho)):
                offset = scaled(xi_tilde, lq.p_tilde)
                error = abs(rotations.s * xi_tilde)
                estimate = Estimate(galerkin, offset=offset, error=error, size=math.hypot(size, xi_tilde))
        yield estimate

        eta = lq.next_u()
        xi = rho / delta
        registers.update(X, 1.0, xi, p)
        lq.retire_v()
        rho = -eta * xi
        size = math.hypot(size, xi)
        xi_tilde = rho / rotations.delta_tilde if lanczos.alpha and rotations.delta_tilde else math.inf
        estimate = Estimate(abs(rho), math.inf, (), abs(xi_tilde), size)
        yield estimate


def minimum_error(lanczos: Lanczos, registers: Registers, transfer: bool) -> Iterator[Estimate]:
    return lq_iterates(lanczos, registers, float.__lt__ if transfer else None)


def complex_steps(lanczos: ComplexLanczos, registers: Registers) -> Iterator[LQStep]:
    """The LQ and Galerkin points over the complex numbers, with the largest errors that alpha allows.

    What T has beyond row k acts on the first k rows through one number h. In terms of it, the squared errors
    of the two points are Re(h conj(rho)) / alpha and |xi_tilde|² + Re(h slope), and h lies in a disc that
    touches 0. For theta = 0 these are the bounds above.
    """
    alpha = lanczos.alpha
    for step in lq_steps(lanczos, registers):
        lq, galerkin, xi_tilde, rho, delta_tilde, gamma = step
        if not alpha:
            yield step
        elif galerkin is None:
            yield step._replace(lq=lq._replace(error=lq.residual / abs(alpha)))
        else:
            c = abs(delta_tilde) / math.hypot(abs(delta_tilde), gamma)
            centre = c * c * rho / (2 * alpha)
            reach = centre * (rho.conjugate() / alpha - 2 * gamma * xi_tilde.conjugate() / delta_tilde)
            error = math.hypot(abs(xi_tilde), math.sqrt(reach.real + abs(reach)))
            size = math.hypot(galerkin.size, abs(xi_tilde))
            yield step._replace(
                lq=lq._replace(error=min(lq.residual / abs(alpha), error)),
                galerkin=galerkin._replace(error=c * abs(rho / alpha), size=size),
            )


def complex_minimum_error(
    lanczos: ComplexLanczos, registers: Registers, transfer: bool
) -> Iterator[Estimate]:
    return (step.best(transfer) for step in complex_steps(lanczos, registers))


S3LQ = Method(
    "S3LQ",
    "minimum error for shifted skew-symmetric systems",
    Lanczos,
    minimum_error,
    transfers=True,
    bounds_error=True,
    over_complex=complex_minimum_error,
)
