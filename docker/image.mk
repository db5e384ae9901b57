# The image's targets, which the Makefile includes. See docs/image.md.
.PHONY: image test-hosts

image:
	BASE=$(BASE) TARGET=$(TARGET) docker/build

# After `make image`, as root.
test-hosts:
	scripts/two-hosts
