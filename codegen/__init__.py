"""The generator: specs in, exact tables and kernel sources out.

Nothing is imported here, so that the run-time path can use the modules that
need no SymPy without paying for those that do.
"""
