"""Formulas as straight-line programs, which are never evaluated as Python."""
