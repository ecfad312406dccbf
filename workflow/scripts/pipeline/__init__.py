"""What the Snakefile and the jobs share: configuration, batches, resources, verdicts."""
