"""From coefficients to conductances, and from fine conductances to coarse ones. NumPy and SciPy only."""
