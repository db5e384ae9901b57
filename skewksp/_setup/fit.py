"""Whether a method suits a matrix, and what to tell the user if not."""

from petsc4py import PETSc

from .._errors import UsageError
from .._methods.base import Method, Shift
from .._operator import probes
from .._operator.layout import is_square
from .._operator.structure import Kind, Structure
from .._processes.saunders_simon_yip import SaundersSimonYip
from .inputs import Operators, Settings, stops_on_error


def require_fit(method: Method, operators: Operators, structure: Structure, settings: Settings) -> None:
    mat = operators.mat
    rows, columns = mat.getSize()
    if method.needs_skew:
        _require_structure(method, mat, structure)
    elif method.process is SaundersSimonYip and settings.c is None and not is_square(mat):
        raise UsageError(
            f"the matrix is {rows} x {columns}, so b cannot start both bases: set context.c to a vector "
            f"of the solution's size, or {_advice(mat, 'skewksp.LSQR')}"
        )
    require_bound(method, operators, structure, settings)


def require_bound(method: Method, operators: Operators, structure: Structure, settings: Settings) -> None:
    """If the solve is to stop on one."""
    if not stops_on_error(settings) or structure.kind is Kind.NOT_FINITE:
        return
    for is_met, why in (
        (method.bounds_error, "this method has none (S3LQ, S3CG and S3MR do)"),
        (not operators.is_rescaled, "-ksp_diagonal_scale hides the scale of the solution"),
        (structure.plain, f"there is one for alpha I + S only, and the matrix is {structure.describe()}"),
        (structure.sigma_min, f"alpha = {structure.alpha:.3g} gives no lower bound on the singular values"),
    ):
        if not is_met:
            options = "-ksp_skew_error_rtol and -ksp_skew_error_atol"
            raise UsageError(f"{options} need an error bound, but {why}; use -ksp_rtol instead")


def not_skew(mat: PETSc.Mat, structure: Structure) -> str:
    defect = f"its defect |A + A^T| / |2A| is {probes.measured_defect(mat, 0.0)}"
    return f"the matrix is not skew-symmetric: {defect}, and its structure is {structure.describe()}"


def _advice(mat: PETSc.Mat, methods: str) -> str:
    """The way out for a general matrix. These methods need the transposed product."""
    rows, columns = mat.getSize()
    if probes.adjoint_product(mat):
        return f"use {methods}, or skewksp.Auto, which takes any matrix"
    if rows == columns:
        return "use skewksp.Auto, or PETSc's gmres or bcgs, which need no product with the transpose"
    return f"implement multTranspose (MATOP_MULT_TRANSPOSE), and use {methods}"


def _require_structure(method: Method, mat: PETSc.Mat, structure: Structure) -> None:
    rows, columns = mat.getSize()
    if rows != columns:
        raise UsageError(
            f"the matrix is {rows} x {columns}, not square; {_advice(mat, 'skewksp.LSQR or skewksp.CRAIG')}"
        )
    if not is_square(mat):
        raise UsageError(
            "the matrix's rows and columns are split differently over the ranks; "
            + _advice(mat, "skewksp.LSQR")
        )
    if structure.kind is Kind.NOT_FINITE:
        return
    if method.shift is Shift.ZERO and (structure.kind is not Kind.SHIFTED or structure.alpha):
        advice = "use skewksp.S3MR" if method.least_squares else "use skewksp.S3CG"
        advice = _advice(mat, "skewksp.LSQR") if structure.kind is Kind.GENERAL else advice
        raise UsageError(f"{not_skew(mat, structure)}; {advice}")
    if structure.kind is Kind.GENERAL:
        raise UsageError(
            f"the matrix is not shifted skew-symmetric: its defect |(A + A^T)/2 - alpha I| / |A| is "
            f"{probes.measured_defect(mat, None)}, and {structure.obstacle}; "
            f"{_advice(mat, 'skewksp.LSQR or skewksp.USYMQR')}"
        )
    if method.shift is Shift.NONZERO and not structure.alpha:
        raise UsageError(
            f"this method needs a nonzero shift, but alpha = 0 (the defect |A + A^T| / |2A| is "
            f"{probes.measured_defect(mat, 0.0)}); use skewksp.S2CG, skewksp.S2MR or skewksp.S3MR"
        )
