"""Nodes and weights: natural, Simpson's, barycentres, of a degree."""
