"""Calls past petsc4py, differences between PETSc's versions, and in `vectors` small collective helpers."""

from .calls import announce, cause, failure_of
from .ksp import (
    READS_PC_OPTIONS_FIRST,
    Reason,
    Test,
    collect_garbage,
    convergence_test,
    declare_norms,
    has_operators,
    minimum_iterations,
    reason_name,
    scales_system,
    skip_pc_options,
    track,
    unlock,
    untrack,
    wants_help,
)
from .log import event, logged, register_events
from .mat import (
    GET_DIAGONAL,
    HOST_AIJ,
    MULT_HERMITIAN,
    MULT_TRANSPOSE,
    CsrBlock,
    csr_blocks,
    ghost_columns,
    hides_parts,
    is_assembled_on_host,
    offers,
    pattern_stamp,
    stored_blocks,
)
from .pc import MAY_TRANSPOSE, has_transpose, hold_still, set_up_pc, take_over
from .vec import block_sum, is_plain, transfers, vec_like
