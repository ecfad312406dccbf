# For `--sdm conda`, or an environment of your own. environment.post-deploy.sh completes it.
name: cutdg
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python >=3.11,<3.14
  - pip
  - sqlite >=3.50 # an older one fails under Snakemake from PyPI
  - petsc >=3.23 real*
  - slepc >=3.23 real*
  - openmpi
  - pip:
      # What pyproject.toml lists, with the extra `workflow`.
      - filelock
      - imagecodecs
      - jinja2
      - jsonschema
      - matplotlib>=3.8.4
      - meshio>=5.3.5
      - nibabel>=5.2.1
      - numba>=0.61.2
      - numpy>=2.0.1
      - pandas>=2.2.2
      - pillow>=10.3
      - psutil
      - pyamg>=5.2.1
      - pyvista>=0.47
      - pyyaml>=6
      - scipy>=1.13
      - seaborn>=0.13
      - snakemake>=9.27
      - snakemake-executor-plugin-cluster-generic
      - snakemake-executor-plugin-slurm>=2.8
      - threadpoolctl
      - tifffile>=2024.1.30
      # For building petsc4py and slepc4py.
      - cython
      - mpi4py
      - setuptools
      - wheel
