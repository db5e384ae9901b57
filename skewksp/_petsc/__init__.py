"""Calls past petsc4py, differences between PETSc's versions, and in `vectors` small collective helpers."""

from .calls import DEBUGGING, TrapsOff, check, without_traps, wrapper
from .errors import announce, cause, failure_of, first_failure, first_text
from .ksp import (
    READS_PC_OPTIONS_FIRST,
    Reason,
    Test,
    collect_garbage,
    convergence_test,
    declare_norms,
    has_operators,
    is_watched,
    leave_solve,
    minimum_iterations,
    options_given,
    raises_errors,
    reason_name,
    remembered,
    scales_system,
    skip_pc_options,
    track,
    untrack,
    wants_help,
)
from .log import logged, register_events
from .mat import (
    GET_DIAGONAL,
    HOST_AIJ,
    MULT_HERMITIAN,
    MULT_TRANSPOSE,
    AijWatcher,
    CsrBlock,
    csr_blocks,
    ghost_columns,
    hides_parts,
    is_assembled,
    is_assembled_on_host,
    offers,
    stored_blocks,
)
from .pc import (
    COMPOSED,
    MAY_TRANSPOSE,
    default_type,
    forget_zero_pivots,
    has_failed,
    has_ordering,
    has_transpose,
    is_reused,
    outside_pc_hooks,
    set_failure,
    sub_pcs,
    sub_solvers,
    take_over,
)
from .vec import BLOCK_SUM, block_sum, is_plain, transfers, vec_like
