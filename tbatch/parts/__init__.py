"""What can be fitted: each source of parts offers values, tolerances and an impedance model."""
