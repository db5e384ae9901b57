"""Peers that take an expert to set up. Each is a KSP that stops by itself."""

import numpy as np
from petsc4py import PETSc

_TUNED = {
    "coarsen_type": "HMIS",
    "interp_type": "ext+i",
    "P_max": 4,
    "no_CF": True,
    "relax_type_down": "l1-Gauss-Seidel",
    "relax_type_up": "backward-l1-Gauss-Seidel",
}
#: The options for the reduced system's PC.
MULTIGRID = {
    "hypre": {"pc_type": "hypre"},
    "hypre tuned": {"pc_type": "hypre"} | {f"pc_hypre_boomeramg_{name}": v for name, v in _TUNED.items()},
    "gamg": {"pc_type": "gamg"},
}
#: They aim this far below the tolerance, so that the true residual meets that too.
_AIM = 0.99


def _ksp(A, prefix, tolerance, most, options):
    ksp = PETSc.KSP().create(A.comm)
    ksp.setOperators(A)
    ksp.setOptionsPrefix(prefix)
    ksp.setTolerances(rtol=_AIM * tolerance, max_it=most)
    for name, value in options.items():
        PETSc.Options(prefix)[name] = value
    ksp.setFromOptions()
    return ksp


def field_split(A, tolerance, multigrid):
    """It is told the fields. It eliminates field 0 with Jacobi's method, and gives the rest one cycle."""
    options = {
        "ksp_type": "fgmres",
        "pc_type": "fieldsplit",
        "pc_fieldsplit_type": "schur",
        "pc_fieldsplit_schur_precondition": "selfp",
        "fieldsplit_0_ksp_type": "preonly",
        "fieldsplit_0_pc_type": "jacobi",
        "fieldsplit_1_ksp_type": "preonly",
    }
    options |= {f"fieldsplit_1_{name}": value for name, value in MULTIGRID[multigrid].items()}
    ksp = _ksp(A, multigrid.replace(" ", "_") + "_", tolerance, 150, options)
    for field in 0, 1:
        rows = A.getOwnershipRange()[0] + np.flatnonzero(A.getAttr("field") == field)
        ksp.getPC().setFieldSplitIS(
            (str(field), PETSc.IS().createGeneral(rows.astype(PETSc.IntType), A.comm))
        )
    return ksp


def redundant_lu(A, tolerance):
    """PETSc's own LU on a copy on each rank, with the minimum degree ordering. It pays for no residual."""
    options = {
        "ksp_type": "preonly",
        "pc_type": "redundant",
        "redundant_pc_type": "lu",
        "redundant_pc_factor_mat_solver_type": "petsc",
        "redundant_pc_factor_mat_ordering_type": "amd",
        "redundant_pc_factor_zeropivot": 0.0,
    }
    return _ksp(A, "lu_", tolerance, 1, options)


def ilu(A, tolerance, kind):
    """PETSc's default PC, on the right."""
    return _ksp(A, f"ilu_{kind}_", tolerance, 1000, {"ksp_type": kind, "ksp_pc_side": "right"})
