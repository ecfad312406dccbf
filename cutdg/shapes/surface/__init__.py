"""Shapes that are bounded by a file's triangles."""
