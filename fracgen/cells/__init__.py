"""Cells and vertices: their addresses, meshes, and blocks of nodes repeated on them."""
