"""The saved design: its declared format, and the way in and out."""
