"""One module for each `kind` of picture. Each has a function ``main(job)``."""
