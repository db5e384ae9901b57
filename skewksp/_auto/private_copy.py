"""A copy of the matrix for PETSc's solver, with a PC of our own if the application's will not do."""

from petsc4py import PETSc

from .._petsc.mat import as_aij
from .._petsc.pc import default_type, is_reused
from .._petsc.vectors import destroyed_on_failure, filled
from .._setup.application_pc import set_up
from .._setup.cache import Level
from .._setup.inputs import Setup
from .._setup.matrix import AnalysedMatrix


class PrivateCopy:
    """It changes only with the values, so its PC is factorised only for new ones."""

    #: The cache holds it for one pattern. The PC outlives that, since it may have to be reused.
    mat: PETSc.Mat

    def __init__(self) -> None:
        #: For the rows and the columns, or none.
        self.scales: list[PETSc.Vec] = []
        self.own_pc = PETSc.PC()
        #: That of the values that it has.
        self._version = -1

    def load(self, setup: Setup, balanced: bool) -> None:
        """For a matrix that has just been analysed."""
        self.mat = setup.cache.slot(Level.PATTERN, "copy").get(PETSc.Mat)
        if not self.mat or (self._version, bool(self.scales)) != (setup.matrix.version, balanced):
            self._version = -1
            while self.scales:
                self.scales.pop().destroy()
            if balanced and setup.system.balanced:
                self.scales = [filled(setup.residual, scale) for scale in setup.system.balanced]
            self.follow(setup.matrix)

    def follow(self, matrix: AnalysedMatrix) -> None:
        """For similar values, which keep the scales."""
        if matrix.version == self._version:
            return
        if self.mat:
            with as_aij(matrix.mat) as source:
                source.copy(self.mat, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        else:
            matrix.mat.convert("aij", self.mat)
        if self.scales:
            self.mat.diagonalScale(*self.scales)
        self.mat.setNullSpace(PETSc.NullSpace())
        self.mat.setTransposeNullSpace(PETSc.NullSpace())
        self._version = matrix.version

    def pc(self, setup: Setup) -> PETSc.PC:
        """PETSc's default for the copy. It raises Unusable if that cannot be set up."""
        pc = self.own_pc
        with destroyed_on_failure(pc):
            if not pc:
                pc.create(self.mat.comm)
                pc.setOperators(self.mat)
                pc.setType(default_type(pc))
                pc.setOptionsPrefix(setup.operators.prefix)
                if setup.pc is not None and setup.pc.is_default:
                    pc.setFromOptions()
            pc.setOperators(self.mat)
            pc.setReusePreconditioner(bool(setup.pc and is_reused(setup.pc.pc)))
            set_up(pc, and_apply=False)
        return pc

    def destroy(self) -> None:
        for item in self.own_pc, *self.scales:
            item.destroy()


def copy_of(setup: Setup, balanced: bool) -> PrivateCopy:
    copy = setup.cache.slot(Level.SIZES, "copy").get(PrivateCopy)
    copy.load(setup, balanced)
    return copy
