"""Shapes: formulas, their unions and intersections, surfaces and images."""
