"""Auto's own factorisation: what it would take, when it pays, and PETSc's direct solvers that make it."""
