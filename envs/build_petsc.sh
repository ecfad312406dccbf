#!/usr/bin/env bash
# Install PETSc and petsc4py, with the system's MPI and MUMPS, into the environment of PYTHON.
# PyPI has only their sources, so the wheels are built once and kept in a per-user cache.
# Usage: build_petsc.sh PYTHON
set -euo pipefail

python=$1
export PATH=${python%/*}:$PATH # for patchelf, which makes the wheels relocatable
version=3.26.1
options=(
    --with-debugging=0 --with-fortran-bindings=0 --with-x=0
    COPTFLAGS=-O2 CXXOPTFLAGS=-O2 FOPTFLAGS=-O2
    --with-blaslapack-lib=-lopenblas --with-scalapack-lib=-lscalapack-openmpi
    --with-mumps=1 --with-mumps-include=/usr/include
    "--with-mumps-lib=[-ldmumps,-lmumps_common,-lpord]"
)
export PETSC_CONFIGURE_OPTIONS=${PETSC_CONFIGURE_OPTIONS:-${options[*]}}

# A wheel serves one interpreter, one set of options and the system libraries it was linked to.
tag=$("$python" -c 'import sysconfig; print(sysconfig.get_config_var("SOABI"))')
key=$({ echo "$PETSC_CONFIGURE_OPTIONS"; cat /etc/os-release 2>/dev/null || true; } | cksum | cut -d' ' -f1)
cache=${XDG_CACHE_HOME:-$HOME/.cache}/cutdg/petsc-$version-$tag-$key
mkdir -p "$cache"

install() {
    local name=$1 duration=$2 scratch
    if ! compgen -G "$cache/$name-$version-*.whl" >/dev/null; then
        echo "Building $name $version (about $duration, once per user); log: $cache/$name.log"
        scratch=$(mktemp -d "$cache/building.XXXXXX")
        "$python" -m pip wheel --verbose --no-deps --no-build-isolation --no-cache-dir \
            --wheel-dir "$scratch" "$name==$version" >"$cache/$name.log" 2>&1 &
        local build=$! start=$SECONDS
        while kill -0 "$build" 2>/dev/null; do
            sleep 1
            (((SECONDS - start) % 30)) || echo "  $name: $((SECONDS - start)) s"
        done
        if ! wait "$build"; then
            tail -n 20 "$cache/$name.log" >&2
            rm -rf "$scratch"
            return 1
        fi
        mv "$scratch"/*.whl "$cache"
        rmdir "$scratch"
    fi
    "$python" -m pip install --quiet --no-deps "$cache/$name-$version"-*.whl
}

install petsc "6 minutes"
# The bindings only forward calls; optimising them costs five minutes and gains nothing.
CFLAGS="-O0 -g0" install petsc4py "1 minute"
