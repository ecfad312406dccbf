# cutdg with PETSc, MPI and Mesa. The image runs `./run` in the folder that you mount at /data:
#   podman build --tag cutdg --file Containerfile .
#   podman run --rm --volume "$PWD:/data" cutdg --profile smoke
ARG BASE=debian:12-slim
FROM ${BASE}

ENV LANG=C.UTF-8
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates python3 \
    && rm -rf /var/lib/apt/lists/*

# The set-up compiles the kernels into this folder. Numba reads a cache only if it can write to it.
ENV NUMBA_CACHE_DIR=/opt/cutdg-kernels

COPY . /opt/cutdg
# `./run setup` would go on without PETSc; an image should not.
# The cache keeps PETSc's wheels for the next build, and out of the image.
RUN --mount=type=cache,target=/root/.cache \
    UV_LINK_MODE=copy /opt/cutdg/run setup \
    && /opt/cutdg/.venv/bin/python -c "import petsc4py" \
    && chmod -R a+rwX "$NUMBA_CACHE_DIR" \
    && rm -rf /var/lib/apt/lists/*

# Any user can run the image: other caches go to the mounted folder, and Open MPI accepts root.
ENV USER=cutdg \
    HOME=/data/.snakemake/home \
    OMPI_ALLOW_RUN_AS_ROOT=1 \
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
WORKDIR /data
ENTRYPOINT ["/opt/cutdg/run"]
