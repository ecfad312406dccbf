"""Turn kernels into machine code once, and load that without the compiler."""
