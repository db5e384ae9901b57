"""Auto: the facts that it measures, the table that chooses from them, and one file for each route."""
