"""Designators, BOM lines and their consolidation."""
