"""Files to cells, with their sheet positions."""
