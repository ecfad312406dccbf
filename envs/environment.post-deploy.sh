#!/usr/bin/env bash
# Build petsc4py and slepc4py for the PETSc and SLEPc of the active conda environment. Needs gcc.
# Snakemake runs a copy of this file after it has created environment.yaml, so it uses no other file.
set -euo pipefail

# Conda's mpicc would call conda's compiler, which the environment does not have.
export PETSC_DIR=$CONDA_PREFIX SLEPC_DIR=$CONDA_PREFIX OMPI_CC=${CC:-gcc} CFLAGS="-O0 -g0"
unset PETSC_ARCH PYTHONPATH
python=$CONDA_PREFIX/bin/python
version=$(awk '/define PETSC_VERSION_(MAJOR|MINOR) / {printf "%s.", $3}' "$CONDA_PREFIX/include/petscversion.h")
for name in petsc4py slepc4py; do
    "$python" -m pip install --quiet --no-deps --no-build-isolation --no-cache-dir "$name==$version*"
done
"$python" -c "import petsc4py.PETSc, slepc4py.SLEPc"
