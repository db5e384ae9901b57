"""What PETSc calls and asks: the life cycle, options, monitors, tests, the outer PC and the view."""
