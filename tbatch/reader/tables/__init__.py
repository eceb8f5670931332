"""Workbooks, text files and DataFrames to cells."""
