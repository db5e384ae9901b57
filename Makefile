# `make example` and `make test` set up what they need in $(VENV). See scripts/make-venv.
VENV ?= .venv
ROUTE ?= auto
BIN = $(abspath $(VENV))/bin
PYTEST = $(BIN)/python -m pytest -q -p no:cacheprovider
C_SOURCES = $(wildcard skewksp/_kernels/c/*.c)
# PETSC_DIR chooses among Debian's builds, but only for Debian's own petsc4py.
ON_DEBIAN = $(filter /usr/lib/petscdir/%,$(shell $(BIN)/python -c 'import petsc4py; print(petsc4py.get_config()["PETSC_DIR"])'))
DEBIAN_COMPLEX = $(if $(ON_DEBIAN),$(wildcard /usr/lib/petscdir/petsc[0-9].*/*-complex))
DEBIAN_64 = $(if $(ON_DEBIAN),$(wildcard /usr/lib/petscdir/petsc64-*/*-real))
COMPLEX = $(DEBIAN_COMPLEX:%=PETSC_DIR=%)
# The tests whose parallel paths differ in a complex build.
COMPLEX_PATHS = tests/kernels tests/operator tests/auto/test_auto.py tests/test_shifts.py
# The tests to which it matters that a rank has two neighbours, or no rows. Three ranks on two cores are slow,
# so the others are spared that. `make test THREE_RANKS=` runs them all.
THREE_RANKS = $(addprefix tests/,kernels operator/test_dirichlet_rows.py operator/test_structures.py \
	operator/test_weights.py setup/test_changed_values.py solve/test_converged.py auto/test_whole_runs.py \
	ksp/test_differential.py ksp/test_splitting_pc.py \
	solve/test_hard_cases.py::test_the_process_ends_at_once_without_a_stored_diagonal \
	solve/test_hard_cases.py::test_transposed_solve_and_stale_operator)
NEEDS_COMPLEX = $(COMPLEX) $(BIN)/python -c 'from petsc4py import PETSc; exit(PETSc.ScalarType is PETSc.RealType)' \
	|| { echo "this needs Debian's python3-petsc4py-complex, or VENV=.venv-complex-conda ROUTE=conda-complex"; exit 1; }

# Open MPI 4 and 5 refuse root, and more ranks than cores, unless told. MPICH ignores these.
export OMPI_ALLOW_RUN_AS_ROOT = 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM = 1
export OMPI_MCA_rmaps_base_oversubscribe = 1
export PRTE_MCA_rmaps_default_mapping_policy = :oversubscribe
export OPENBLAS_NUM_THREADS = 1
export OMP_NUM_THREADS = 1
# An MPI from PyPI or conda-forge has its mpirun there.
export PATH := $(BIN):$(PATH)
# With SKEWKSP_POISON=1, 2 or 3 the tests fill new memory with a pattern. malloc's cache would pass that by.
ifdef SKEWKSP_POISON
export GLIBC_TUNABLES = glibc.malloc.tcache_count=0
endif

.PHONY: example example-schroedinger test test-complex test-complex-serial test-complex-parallel
.PHONY: test-conda test-conda-complex test-64 test-fenicsx test-latest test-debug test-sanitize test-soak
.PHONY: test-firedrake
.PHONY: lint bench bench-quick bench-fenicsx clean

example: $(VENV)/installed
	mpirun -n 2 $(BIN)/python examples/convection2d.py -m 1000 -alpha 0.05 \
		-ksp_type python -ksp_python_type skewksp.S3LQ -ksp_rtol 1e-8

example-schroedinger: $(VENV)/installed
	@$(NEEDS_COMPLEX)
	$(COMPLEX) mpirun -n 2 $(BIN)/python examples/schroedinger.py $(ARGS)

test: $(VENV)/installed
	$(PYTEST)
	scripts/parallel-pytest 2 $(PYTEST)
	scripts/parallel-pytest 3 $(PYTEST) $(THREE_RANKS)

test-complex: test-complex-serial test-complex-parallel

test-complex-serial: $(VENV)/installed
	@$(NEEDS_COMPLEX)
	$(COMPLEX) $(PYTEST) -m mpi
	$(COMPLEX) $(PYTEST) tests/programs -k schroedinger

test-complex-parallel: $(VENV)/installed
	@$(NEEDS_COMPLEX)
	$(COMPLEX) scripts/parallel-pytest 2 $(PYTEST) $(COMPLEX_PATHS)
	$(COMPLEX) scripts/parallel-pytest 3 $(PYTEST) tests/operator/test_complex.py

test-conda:
	$(MAKE) test VENV=.venv-conda ROUTE=conda

test-conda-complex:
	$(MAKE) test-complex VENV=.venv-complex-conda ROUTE=conda-complex

# With 64-bit indices.
test-64: $(VENV)/installed
	@test -n "$(DEBIAN_64)" || { echo "this needs Debian's python3-petsc4py-64-real"; exit 1; }
	PETSC_DIR=$(DEBIAN_64) $(BIN)/python -c 'from petsc4py import PETSc; assert PETSc.IntType().nbytes == 8'
	PETSC_DIR=$(DEBIAN_64) $(MAKE) test

ifeq ($(ROUTE),fenicsx)
test-fenicsx: $(VENV)/installed
	$(PYTEST) tests/programs/test_fenicsx.py

bench-fenicsx: $(VENV)/installed
	mpirun -n 2 $(BIN)/python benchmarks/fenicsx.py $(ARGS)
else
test-fenicsx bench-fenicsx:
	$(MAKE) $@ VENV=.venv-fenicsx ROUTE=fenicsx
endif

ifeq ($(ROUTE),firedrake)
# Firedrake does not know conda's compiler by name.
test-firedrake: $(VENV)/installed
	OMPI_CC=$${OMPI_CC:-/usr/bin/gcc} $(PYTEST) tests/programs/test_firedrake.py
else
test-firedrake:
	$(MAKE) $@ VENV=.venv-firedrake ROUTE=firedrake
endif

test-latest:
	$(MAKE) test VENV=.venv-latest ROUTE=pypi

test-debug:
	$(MAKE) test VENV=.venv-debug ROUTE=debug

test-soak: $(VENV)/installed
	scripts/parallel-pytest 2 $(PYTEST) -s tests/soak.py

# Runs a copy of the package whose kernels are instrumented.
test-sanitize: $(VENV)/installed
	rm -rf build/sanitize && mkdir -p build/sanitize && cp -r skewksp tests pyproject.toml build/sanitize
	$(CC) -O2 -g -shared -fPIC -fsanitize=address,undefined -fno-sanitize-recover=all $(C_SOURCES) -lm \
		-DSOURCE_DIGEST=\"$$($(BIN)/python -c 'from skewksp._kernels import library; print(library.source_digest())')\" \
		-o build/sanitize/skewksp/_kernels/_compiled.abi3.so
	cd build/sanitize && export LD_PRELOAD=$$($(CC) -print-file-name=libasan.so) ASAN_OPTIONS=detect_leaks=0 \
		&& for build in "" $(DEBIAN_COMPLEX); do [ -z "$$build" ] || export PETSC_DIR=$$build; \
		$(PYTEST) tests/kernels && ../../scripts/parallel-pytest 2 $(PYTEST) tests/kernels || exit; done

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/installed
	$(BIN)/python -m pip install -q -c $(VENV)/constraints.txt -e '.[bench]'
	$(BIN)/python benchmarks/run.py $(DEBIAN_COMPLEX:%=--complex %) $(ARGS)

bench-quick:
	$(MAKE) bench ARGS="--quick $(ARGS)"

include docker/image.mk

clean:
	rm -rf build dist *.egg-info skewksp/_kernels/*.so $(VENV)/installed

$(VENV)/constraints.txt:
	@scripts/make-venv $(VENV) $(ROUTE)

$(VENV)/installed: $(VENV)/constraints.txt pyproject.toml setup.py $(C_SOURCES) $(wildcard skewksp/_kernels/c/*.h skewksp/_kernels/c/*/*.h)
	$(BIN)/python -m pip install -q -c $(VENV)/constraints.txt -e '.[test,lint]'
	touch $@
