# The defaults. Override them with --configfile or --config; docs/studies.md explains each key.
version: 1
include: [paper.yaml, extras.yaml, meshes.yaml, claims.yaml]

results: results # intermediate files
large: 1000000 # a geometry with more unknowns gets jobs of its own
ranks: 1 # MPI ranks for each of those
mpi_launcher: mpiexec
