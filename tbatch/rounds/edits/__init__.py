"""Reads what people changed in a returned design."""
