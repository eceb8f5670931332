"""The search for any ladder: on a board, of two-ports, or shared by several rows."""
