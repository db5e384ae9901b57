"""Calls past petsc4py, differences between PETSc's versions, and exchanges between the ranks."""
