# Build from the repository's root: `make image`. docs/image.md explains the rest.
ARG BASE=debian:bookworm-20250520-slim

# Debian's Python only runs the installer. Nothing of this stage is in the image.
FROM ${BASE} AS installer
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends ca-certificates python3-venv
# Where docker/build passes the machine's certificates, each step that downloads mounts them over this file.
ENV SSL_CERT_FILE=/etc/ssl/certs/ca-certificates.crt PIP_CERT=/etc/ssl/certs/ca-certificates.crt
WORKDIR /installer
COPY docker/installer.txt ./
RUN --mount=type=secret,id=certificates,target=/etc/ssl/certs/ca-certificates.crt \
    python3 -m venv . && bin/pip install --require-hashes --only-binary :all: -r installer.txt
COPY docker/install.py docker/locks/compiler.lock ./
RUN --mount=type=secret,id=certificates,target=/etc/ssl/certs/ca-certificates.crt \
    bin/python install.py /opt/compiler compiler.lock
ENV PATH=/opt/compiler/bin:/usr/bin:/bin

FROM installer AS environment
ARG MPI=openmpi
ARG LOCKS=${MPI}.lock
COPY docker/trim docker/locks ./
RUN --mount=type=secret,id=certificates,target=/etc/ssl/certs/ca-certificates.crt \
    bin/python install.py /opt/conda ${LOCKS} \
 && sh trim /opt/conda \
 && echo /opt/skewksp/lib >"$(/opt/conda/bin/python -c 'import site; print(site.getsitepackages()[0])')/skewksp.pth" \
 && cat ${LOCKS} >packages.txt

FROM installer AS package
WORKDIR /source
COPY pyproject.toml setup.py README.md LICENSE ./
COPY skewksp skewksp
COPY examples /opt/skewksp/examples
# The kernels are optional for pip, so their absence has to be made an error here.
RUN CC=x86_64-conda-linux-gnu-gcc python -m pip install --no-index --no-deps --no-build-isolation --no-compile \
        --target /opt/skewksp/lib . \
 && x86_64-conda-linux-gnu-strip --strip-debug /opt/skewksp/lib/skewksp/_kernels/_compiled.abi3.so \
 && python -m compileall -q --invalidation-mode unchecked-hash /opt/skewksp/lib \
 && chmod -R a+rX /opt/skewksp

FROM ${BASE} AS base
COPY --from=environment /opt/conda /opt/conda
COPY --from=environment /installer/packages.txt /etc/skewksp-versions.txt
COPY --from=package /opt/skewksp /opt/skewksp
# Apptainer passes on the user's variables unless they are set here, and mounts the user's Python packages.
ENV PATH=/opt/conda/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin \
    PETSC_DIR=/opt/conda \
    PETSC_ARCH= \
    PYTHONHOME= \
    PYTHONPATH= \
    PYTHONNOUSERSITE=1 \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1
# A container may show fewer cores than ranks, and its /tmp may be read-only.
ENV PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe \
    PRTE_MCA_prte_tmpdir_base=/dev/shm
# Open MPI sends through libfabric by its MTL. Its BTL for libfabric sleeps for a second in every start.
ENV OMPI_MCA_btl=^ofi
# Open MPI tells UCX of unmapped memory. UCX's own hooks for that take 0.4 s to install, even where UCX is not used.
ENV UCX_MEM_MMAP_HOOK_MODE=none
# MPICH's own default, UCX, often hangs at its first messages over TCP.
ENV MPIR_CVAR_CH4_NETMOD=ofi
# A cluster may mount its own /home, so the examples are in /opt.
RUN useradd --uid 1000 --no-create-home skewksp \
 && install -d -m 755 -o skewksp -g skewksp /home/skewksp \
 && ln -s /opt/skewksp/examples /home/skewksp/examples \
 && python -c 'import skewksp; print("skewksp", skewksp.__version__, sep="\t")' >>/etc/skewksp-versions.txt \
 && chmod a+r /etc/skewksp-versions.txt
WORKDIR /home/skewksp
USER skewksp
ARG BASE
ARG MPI=openmpi
ARG VERSION
ARG REVISION
ARG CREATED
LABEL org.opencontainers.image.title="skewksp" \
      org.opencontainers.image.description="PETSc solvers for skew-symmetric systems, with PETSc on ${MPI}" \
      org.opencontainers.image.authors="The skewksp developers" \
      org.opencontainers.image.licenses="MIT" \
      org.opencontainers.image.version="${VERSION}" \
      org.opencontainers.image.revision="${REVISION}" \
      org.opencontainers.image.created="${CREATED}" \
      org.opencontainers.image.base.name="${BASE}"

# This needs the test lock among LOCKS.
FROM base AS test
COPY --chown=skewksp pyproject.toml *.md LICENSE CITATION.cff ./
COPY --chown=skewksp benchmarks benchmarks
COPY --chown=skewksp docker docker
COPY --chown=skewksp docs docs
COPY --chown=skewksp scripts scripts
COPY --chown=skewksp tests tests
CMD ["sh", "-c", "pytest -q && scripts/parallel-pytest 2 pytest -q"]

FROM base AS runtime
CMD ["mpirun", "-n", "2", "python", "/opt/skewksp/examples/convection2d.py", "-m", "1000", "-alpha", "0.05", "-ksp_rtol", "1e-8"]
