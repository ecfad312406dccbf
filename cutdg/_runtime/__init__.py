"""Infrastructure for all stages: threads, MPI ranks, compiled kernels, files and messages."""
