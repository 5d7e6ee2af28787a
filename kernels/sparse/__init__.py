"""Sparse matrices with a scenario axis, their orderings and their factors."""
