"""For check-image: prints a hash of each solver's residual history and solution, inside the image.

It fails if a library other than the C library has been loaded from the base image.
"""

import hashlib
import re
import sys
from pathlib import Path

from petsc4py import PETSc

sys.path.append("/opt/skewksp/examples")
from convection2d import convection, pseudo_random

SOLVERS = {
    "S3LQ": "-ksp_type python -ksp_python_type skewksp.S3LQ",
    "Auto": "-ksp_type python -ksp_python_type skewksp.Auto",
    "Splitting": "-ksp_type bcgs -pc_type python -pc_python_type skewksp.Splitting",
    "gmres": "-ksp_type gmres -pc_type none",
}
GLIBC = r"/(ld-linux-x86-64|lib(c|m|mvec|dl|rt|util|pthread|resolv|nss_\w+))\.so"

A = convection(300, 0.05, 0.4, 0.6)
x, b = A.createVecs()
A.mult(pseudo_random(x), b)
for name, options in SOLVERS.items():
    PETSc.Options().insertString(options.replace("-", f"-{name}_"))
    ksp = PETSc.KSP().create()
    ksp.setOptionsPrefix(f"{name}_")
    ksp.setOperators(A)
    ksp.setTolerances(rtol=1e-8, divtol=1e8)
    ksp.setConvergenceHistory()
    ksp.setFromOptions()
    ksp.solve(b, x)
    history = ksp.getConvergenceHistory()
    assert ksp.getConvergedReason() > 0
    assert len(history) > 1
    bits = b"".join([history.tobytes(), *A.comm.tompi4py().allgather(x.array_r.tobytes())])
    PETSc.Sys.Print(
        f"{A.comm.size} rank(s) {name:10} {len(history):4} norms {hashlib.sha256(bits).hexdigest()}"
    )

libraries = set(re.findall(r"/\S+\.so\S*", Path("/proc/self/maps").read_text()))
assert any("_compiled" in path for path in libraries), "the kernels are not loaded"
foreign = [path for path in libraries if not path.startswith("/opt/") and not re.search(GLIBC, path)]
assert not foreign, f"loaded from the base image: {foreign}"
