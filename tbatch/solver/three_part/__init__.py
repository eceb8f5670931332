"""Chung's T and Pi: the ideal design, and the search for its three parts."""
