"""Cycles, true residuals and reasons. Nothing here knows of a KSP."""
