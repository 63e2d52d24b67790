"""From tables and programs to Cython and C source."""
