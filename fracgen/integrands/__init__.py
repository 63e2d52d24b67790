"""The one way to take an integrand, whatever its kind."""
