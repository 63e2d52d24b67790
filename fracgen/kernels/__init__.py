"""Building, caching, loading and driving compiled kernels."""
