"""Builds the fused kernels. The package installs without them where there is no compiler."""

from setuptools import Extension, setup

kernels = Extension(
    "skewksp._kernels._compiled",
    sources=["skewksp/_kernels/pack.c", "skewksp/_kernels/sweep.c"],
    depends=["skewksp/_kernels/packed.h", "skewksp/_kernels/sweep_lanes.h"],
    extra_compile_args=["-O3", "-std=gnu11", "-Wall", "-Wextra"],
    # A plain shared library for ctypes: it uses nothing of Python's, so one wheel serves every version.
    py_limited_api=True,
    optional=True,
)
setup(ext_modules=[kernels], options={"bdist_wheel": {"py_limited_api": "cp310"}})
