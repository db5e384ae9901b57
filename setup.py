"""Builds the fused kernels. The package installs without them where there is no compiler."""

import sysconfig
from glob import glob

from setuptools import Extension, setup

# A free-threaded Python has no limited API.
limited = not sysconfig.get_config_var("Py_GIL_DISABLED")
kernels = Extension(
    "skewksp._kernels._compiled",
    sources=sorted(glob("skewksp/_kernels/c/*.c")),
    depends=sorted(glob("skewksp/_kernels/c/**/*.h", recursive=True)),
    extra_compile_args=["-O3", "-std=gnu11", "-fno-math-errno", "-Wall", "-Wextra"],
    libraries=["m"],
    # A plain shared library for ctypes: it uses nothing of Python's, so one wheel serves every version.
    py_limited_api=limited,
    optional=True,
)
setup(ext_modules=[kernels], options={"bdist_wheel": {"py_limited_api": "cp310"}} if limited else {})
