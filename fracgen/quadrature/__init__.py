"""Sums over cells: at a fixed level, to a tolerance, or exactly."""
