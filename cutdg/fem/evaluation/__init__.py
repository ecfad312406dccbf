"""How a function is located, searched, written and drawn."""
