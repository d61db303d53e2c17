"""The FFD detector, on NumPy and Numba alone."""
