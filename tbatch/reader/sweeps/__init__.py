"""Measured and simulated data to sweeps."""
