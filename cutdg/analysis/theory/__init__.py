"""What the paper proves, measured: condition numbers, and the properties EP1 to EP4."""
