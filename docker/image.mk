# The image's targets, which the Makefile includes. See docs/image.md.
.PHONY: image image-lock test-image test-hosts

# The first three take MPI=mpich.
image:
	MPI=$(MPI) BASE=$(BASE) TARGET=$(TARGET) docker/build

# After `make image`, as root.
test-hosts:
	MPI=$(MPI) scripts/two-hosts

# Builds twice without a cache, as root.
test-image:
	MPI=$(MPI) BASE=$(BASE) scripts/check-image

image-lock:
	python3 -m venv --clear build/installer
	build/installer/bin/pip install -q --require-hashes --only-binary :all: -r docker/installer.txt
	build/installer/bin/python docker/lock.py
