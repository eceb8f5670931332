"""KiCad's files: the networks and the copper of a board, and a verified design into a schematic."""
