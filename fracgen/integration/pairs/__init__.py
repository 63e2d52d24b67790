"""Double integrals, over pairs of cells. docs/double-integrals.md has the method."""
