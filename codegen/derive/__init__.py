"""From a spec to its tables: gluing, harmonic structure, recurrences and moments."""
