"""A verified design into a KiCad schematic."""
