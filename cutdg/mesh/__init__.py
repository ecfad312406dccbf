"""The background mesh, the level set at its vertices, and each rank's share of both."""
