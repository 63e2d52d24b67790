"""Spec documents: reading, checking, and the built-in fractals."""
