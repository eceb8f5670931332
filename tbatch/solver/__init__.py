"""The numerical core: NumPy in SI units, across all ports at once. No files, no pandas."""
