"""What every stage runs on: threads, ranks, compiled kernels, files and messages."""
