"""A sheet's cells to a table with known columns."""
