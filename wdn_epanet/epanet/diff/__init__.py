"""Reads a design back from a file that a user has edited and saved, however it is ordered and rounded."""
