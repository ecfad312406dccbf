"""The cutter for files: exact clipping by their triangles."""
