"""Integrals in ball arithmetic. docs/mathematics.md has the proof."""
