"""What is measured of a solution or a matrix."""
