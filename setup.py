"""Builds the fused kernels. The package installs without them where there is no compiler."""

import runpy
import sysconfig
import tempfile
from glob import glob

from setuptools import Extension, setup

# A free-threaded Python has no limited API.
limited = not sysconfig.get_config_var("Py_GIL_DISABLED")
digest = runpy.run_path("skewksp/_kernels/library.py")["source_digest"]()
kernels = Extension(
    "skewksp._kernels._compiled",
    sources=sorted(glob("skewksp/_kernels/c/*.c")),
    define_macros=[("SOURCE_DIGEST", f'"{digest}"')],
    extra_compile_args=["-O3", "-std=gnu11", "-fno-math-errno", "-Wall", "-Wextra"],
    libraries=["m"],
    # A plain shared library for ctypes: it uses nothing of Python's, so one wheel serves every version.
    py_limited_api=limited,
    optional=True,
)
wheel = {"py_limited_api": "cp310"} if limited else {}
# In a folder that stays, setuptools would package what an earlier build has left there.
with tempfile.TemporaryDirectory() as folder:
    setup(ext_modules=[kernels], options={"build": {"build_base": folder}, "bdist_wheel": wheel})
