"""Formulas: parsing, derivatives, bounds and evaluation."""
