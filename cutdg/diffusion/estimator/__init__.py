"""The residual error estimate, and which cells it marks."""
