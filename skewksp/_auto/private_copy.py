"""A copy of the matrix for PETSc's solver, with a PC of our own if the application's will not do."""

from petsc4py import PETSc

from .._petsc import HOST_AIJ, default_type, is_reused
from .._petsc.vectors import Resources, filled
from .._setup.application_pc import set_up
from .._setup.cache import Level
from .._setup.matrix import AnalysedMatrix
from .._setup.request import Setup


class PrivateCopy:
    """For the Mats of one size. It changes only with the values, so its PC is factorised only for new
    ones."""

    def __init__(self) -> None:
        self.mat: PETSc.Mat | None = None
        #: For the rows and the columns, or none.
        self.scales: tuple[PETSc.Vec, ...] = ()
        self.own_pc: PETSc.PC | None = None
        self._vectors = Resources()
        #: Which pattern and which values it has.
        self._pattern = self._version = -1
        self._is_balanced = False

    def load(self, setup: Setup, balanced: bool) -> None:
        """For a matrix that has just been analysed."""
        if (self._version, self._is_balanced) == (setup.matrix.version, balanced):
            return
        self._vectors.close()
        scales = setup.system.balanced if balanced else None
        self.scales = tuple(self._vectors.keep(filled(setup.residual, scale)) for scale in scales or ())
        self._version = -1
        self._is_balanced = balanced
        self.follow(setup.matrix)

    def follow(self, matrix: AnalysedMatrix) -> None:
        """For similar values, which keep the scales."""
        source = matrix.mat
        if matrix.version == self._version:
            return
        if self.mat is not None and matrix.pattern == self._pattern and source.getType() in HOST_AIJ:
            source.copy(self.mat, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        else:
            old = self.mat
            self.mat = source.convert("aij", PETSc.Mat())
            if old is not None:
                old.destroy()
        if self.scales:
            self.mat.diagonalScale(*self.scales)
        self.mat.setNullSpace(PETSc.NullSpace())
        self.mat.setTransposeNullSpace(PETSc.NullSpace())
        self._pattern = matrix.pattern
        self._version = matrix.version

    def pc(self, setup: Setup) -> PETSc.PC:
        """PETSc's default for the copy. It raises Unusable if that cannot be set up."""
        assert self.mat is not None
        if (pc := self.own_pc) is None:
            pc = self.own_pc = PETSc.PC().create(self.mat.comm)
            pc.setOperators(self.mat)
            pc.setType(default_type(pc))
            pc.setOptionsPrefix(setup.operators.prefix)
            if setup.pc is not None and setup.pc.is_default:
                pc.setFromOptions()
        pc.setOperators(self.mat)
        pc.setReusePreconditioner(bool(setup.pc and is_reused(setup.pc.pc)))
        self.own_pc = None  # unless it works, for it may be half set up
        with Resources() as undo:
            set_up(undo.keep(pc), and_apply=False)
            undo.forget()
        self.own_pc = pc
        return pc

    def destroy(self) -> None:
        for item in self.own_pc, self.mat:
            if item is not None:
                item.destroy()
        self._vectors.close()


def copy_of(setup: Setup, balanced: bool) -> PrivateCopy:
    copy = setup.cache.slot(Level.SIZES, "copy").get(PrivateCopy)
    copy.load(setup, balanced)
    return copy
