# For conda users: `conda env create -f envs/environment.yaml`, then `pip install --no-deps -e .`
name: cutdg
channels:
  - conda-forge
  - bioconda
dependencies:
  - python >=3.11
  - filelock
  - imagecodecs
  - jinja2
  - jsonschema
  - mpi4py
  - meshio >=5.3.5
  - nibabel >=5
  - numba >=0.60
  - numpy >=2
  - pandas >=2.2
  - petsc4py
  - pillow >=10
  - pip
  - psutil
  - pyamg >=5.2
  - pyvista >=0.47
  - pyyaml >=6
  - scipy >=1.13
  - seaborn >=0.13
  - snakemake-executor-plugin-cluster-generic
  - snakemake-executor-plugin-slurm >=2.8
  - snakemake-minimal >=9.27
  - threadpoolctl
  - tifffile >=2024.1
