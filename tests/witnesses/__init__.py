"""Independent ways to the right numbers. They take only the maps and the harmonic structure."""
