"""A run that would factorise, in which rank argv[1] is left argv[2] MB after the first solve."""

import resource
import sys

import numpy as np
import scipy.sparse as sp
from petsc4py import PETSc

import skewksp
from skewksp._ksp.context import routes_of

m = 300
line = sp.diags([-1.0, 1.0], [-1, 1], (m, m))
A = (sp.kronsum(0.6 * line, 0.4 * line) + 0.02 * sp.identity(m * m)).tocsr()
rows = A[slice(*PETSc.Vec().createMPI(m * m).getOwnershipRange())]
mat = PETSc.Mat().createAIJ(A.shape, csr=(rows.indptr.astype(PETSc.IntType), rows.indices, rows.data))
x, b = mat.createVecs()
ksp = PETSc.KSP().create()
ksp.setOperators(mat)
ksp.setType("python")
ksp.setPythonContext(context := skewksp.Auto())
ksp.setTolerances(rtol=1e-3, max_it=100_000)
for solve in range(13):
    b.array[:] = np.random.default_rng(solve).standard_normal(rows.shape[0])
    ksp.solve(b, x)
    assert ksp.getConvergedReason() > 0
    if solve == 0 and mat.comm.rank == int(sys.argv[1]):
        with open("/proc/self/statm") as file:
            most = int(file.read().split()[0]) * resource.getpagesize() + int(sys.argv[2]) * 2**20
        resource.setrlimit(resource.RLIMIT_AS, (most, resource.RLIM_INFINITY))
resource.setrlimit(resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)
PETSc.Sys.Print(routes_of(context).notes())
