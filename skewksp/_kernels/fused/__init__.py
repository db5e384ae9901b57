"""The kernels in compiled C: their binding, vectors, packed matrix and halo, and a file for each sweep."""
