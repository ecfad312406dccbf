"""Shapes that a file's triangles bound."""
