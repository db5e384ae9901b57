"""PETSc's life cycle for a KSP type: options, set-up, monitors, stopping, reasons and view."""
