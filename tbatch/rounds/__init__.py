"""The round trip with purchasing: the saved state, their edits, and the next design."""
