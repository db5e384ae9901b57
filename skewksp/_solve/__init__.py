"""Iterative refinement over a list of inner solvers, and what "converged" means. It knows of no KSP."""
