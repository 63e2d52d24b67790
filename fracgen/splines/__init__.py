"""Sample sets as networks: splines, g_E, discrepancies, choosing points."""
