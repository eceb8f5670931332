"""Cells to ports, catalog parts and problems."""
