"""A number from an integrand: at a level, to a tolerance, or exactly."""
