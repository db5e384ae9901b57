"""From the operators and the settings to a list of inner solvers, and the cache that keeps them."""
