"""What the user asks for: formulas, level sets, settings, and reading them from files."""
