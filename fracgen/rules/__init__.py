"""Rules on sample sets: weights, splines, discrepancies and bounds."""
