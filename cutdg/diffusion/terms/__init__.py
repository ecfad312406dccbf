"""The terms of the equation and its conditions, each in a file of its own."""
