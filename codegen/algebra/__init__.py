"""Number systems: floats, exact fields and high precision behind one interface."""
