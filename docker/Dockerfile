# Build from the repository's root: `make image`. docs/image.md explains the rest.
ARG BASE=debian:bookworm-20250520-slim

FROM ${BASE} AS petsc
ARG DEBIAN_FRONTEND=noninteractive
RUN apt-get update \
 && apt-get install -y --no-install-recommends python3-petsc4py-real python3-mpi4py \
        openmpi-bin libopenblas0-pthread python3-scipy python3-matplotlib python-is-python3 \
 && rm -rf /var/lib/apt/lists/* \
 && ln -s /usr/lib/petscdir/petsc*/*-real /opt/petsc \
 && echo /opt/petsc/lib/python3/dist-packages >/usr/lib/python3/dist-packages/petsc.pth \
 && useradd --create-home --uid 1000 skewksp
# Containers forbid the cross-memory copies that Open MPI prefers, and may show fewer cores than ranks.
ENV PETSC_DIR=/opt/petsc \
    OPENBLAS_NUM_THREADS=1 \
    OMPI_MCA_btl_vader_single_copy_mechanism=none \
    OMPI_MCA_rmaps_base_oversubscribe=1

FROM ${BASE} AS build
ARG DEBIAN_FRONTEND=noninteractive
RUN apt-get update \
 && apt-get install -y --no-install-recommends gcc libc6-dev python3-pip python3-setuptools python3-wheel
WORKDIR /source
COPY pyproject.toml setup.py README.md LICENSE ./
COPY skewksp skewksp
# The kernels are optional for pip, so their absence has to be made an error here.
RUN python3 -m pip install --no-deps --no-build-isolation --target /package . \
 && test -f /package/skewksp/_kernels/_compiled.abi3.so

FROM petsc AS base
COPY --from=build /package /usr/lib/python3/dist-packages
RUN { python -c 'from importlib.metadata import version; print("skewksp", version("skewksp"), sep="\t")' \
   && dpkg-query --show; } >/etc/skewksp-versions.txt
WORKDIR /home/skewksp
COPY --chown=skewksp examples examples

FROM base AS test
ARG DEBIAN_FRONTEND=noninteractive
RUN apt-get update \
 && apt-get install -y --no-install-recommends python3-pytest python3-pytest-mpi python3-pytest-timeout \
 && rm -rf /var/lib/apt/lists/*
COPY --chown=skewksp pyproject.toml README.md CONTRIBUTING.md LICENSE CITATION.cff ./
COPY --chown=skewksp docs docs
COPY --chown=skewksp scripts scripts
COPY --chown=skewksp tests tests
USER skewksp
CMD ["sh", "-c", "pytest -q && scripts/parallel-pytest 2 pytest -q"]

FROM base AS runtime
USER skewksp
CMD ["mpirun", "-n", "2", "python", "examples/convection2d.py", "-m", "1000", "-alpha", "0.05", "-ksp_rtol", "1e-8"]
