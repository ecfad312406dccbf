"""Which pieces of material each cell holds, and which of them touch."""
