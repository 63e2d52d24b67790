"""Kernels of the shipped fractals. `fracgen generate` rewrites the other files here."""
