"""The output tables, which every format starts from."""
