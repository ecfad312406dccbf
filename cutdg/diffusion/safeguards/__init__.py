"""Checks and corrections for problems that violate the paper's assumptions."""
