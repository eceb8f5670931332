"""A table to ports and their problems."""
