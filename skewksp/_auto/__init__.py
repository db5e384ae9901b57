"""Auto: the facts that it measures, its routes, and the choice between them."""
