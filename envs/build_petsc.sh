#!/usr/bin/env bash
# Install PETSc, SLEPc and their Python bindings into the environment of PYTHON, with the system's MPI
# and MUMPS. PyPI has only their sources, so the wheels are built once and kept in a per-user cache.
# Usage: build_petsc.sh PYTHON [--plan | --against PREFIX]
#   --plan      only print the options and the cache's folder
#   --against   build only the bindings, for the PETSc and SLEPc that conda has put in PREFIX
set -euo pipefail

python=$(command -v "$1")
export PATH=$PATH:${python%/*} # for patchelf, which makes the wheels relocatable
[[ ${MPICC-} != */* ]] || PATH=${MPICC%/*}:$PATH
unset PETSC_DIR PETSC_ARCH SLEPC_DIR PYTHONPATH # they would put another PETSc in the place of this one
version=3.26.1
probes=$(mktemp -d)
trap 'rm -rf "$probes"' EXIT

# Usage: mpi_behind SYMBOL [LIBRARY...]. Link a call of SYMBOL, and print the MPI libraries it loads.
mpi_behind() {
    echo "char MPI_Init(), $1(); int main() { return MPI_Init() + $1(); }" >"$probes/probe.c"
    mpicc "$probes/probe.c" -o "$probes/probe" "${@:2}" &>/dev/null || return
    ldd "$probes/probe" | awk '$1 ~ /^libmpi(ch)?\.so/ {print $3}' | xargs --no-run-if-empty realpath | sort -u
}

# Usage: first_library SYMBOL CANDIDATE... Print the first that has it, and brings no second MPI.
first_library() {
    local candidate libraries found
    for candidate in "${@:2}"; do
        IFS=, read -ra libraries <<<"$candidate"
        if found=$(mpi_behind "$1" "${libraries[@]}") && [[ $found == "$mpi" ]]; then
            echo "$candidate"
            return
        fi
    done
}

mumps_headers() {
    echo '#include <dmumps_c.h>' | mpicc -I/usr/include/{MUMPS,mumps} -M -x c - 2>/dev/null |
        grep -o '[^ ]*/dmumps_c\.h' | xargs --no-run-if-empty dirname || true
}

choose_options() {
    mpi=$(mpi_behind MPI_Finalize) || { echo "mpicc cannot link a program." >&2 && exit 1; }
    if [[ ! ${PETSC_CONFIGURE_OPTIONS-} ]]; then
        options=(--with-debugging=0 --with-fortran-bindings=0 --with-x=0 {C,CXX,F}OPTFLAGS=-O2)
        blas=$(first_library dgetrf_ -lopenblas -lflexiblas)
        [[ ! $blas ]] || options+=("--with-blaslapack-lib=$blas") # otherwise PETSc searches
        scalapack=$(first_library pdgetrf_ -lscalapack{-openmpi,-mpich,})
        mumps=$(first_library dmumps_c -ldmumps,-lmumps_common,-lpord -ldmumps,-lmumps_common)
        headers=$(mumps_headers)
        if [[ $scalapack && $mumps && $headers ]]; then
            options+=("--with-scalapack-lib=$scalapack" --with-mumps=1)
            options+=("--with-mumps-include=$headers" "--with-mumps-lib=[$mumps]")
        else
            echo "No MUMPS and ScaLAPACK were found for this mpicc, so SciPy's SuperLU will factorise."
        fi
        export PETSC_CONFIGURE_OPTIONS=${options[*]}
    fi
}

if [[ ${2-} == --against ]]; then
    # Conda's mpicc would call conda's compiler, which we do not install.
    export PETSC_DIR=$3 SLEPC_DIR=$3 PATH=$3/bin:$PATH OMPI_CC=${CC:-gcc}
    PETSC_CONFIGURE_OPTIONS="against $3" mpi=$(realpath "$3"/lib/lib{mpi,petsc}.so)
    version=$(awk '/define PETSC_VERSION_(MAJOR|MINOR) / {printf "%s.", $3}' "$3/include/petscversion.h")*
else
    choose_options
fi

# A wheel serves one interpreter, one set of options, and the MPI and system that it was linked to.
tag=$("$python" -c 'import sysconfig; print(sysconfig.get_config_var("SOABI"))')
key=$({
    echo "$PETSC_CONFIGURE_OPTIONS" "$mpi"
    mpicc -show 2>/dev/null || true
    cat /etc/os-release 2>/dev/null || true
} | cksum | cut -d' ' -f1)
cache=${XDG_CACHE_HOME:-$HOME/.cache}/cutdg/petsc-${version%.\*}-$tag-$key
if [[ ${2-} == --plan ]]; then
    printf '%s\n' "$PETSC_CONFIGURE_OPTIONS" "$cache"
    exit
fi
mkdir -p "$cache"

install() {
    local name=$1 duration=$2 scratch
    if ! compgen -G "$cache/$name-*.whl" >/dev/null; then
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
    # A wheel from another of the cache's folders has the same version.
    "$python" -m pip install --quiet --no-deps --no-compile --force-reinstall "$cache/$name"-*.whl
}

# Usage: install_with_bindings NAME DURATION DURATION_OF_BINDINGS
install_with_bindings() {
    [[ ${PETSC_DIR-} ]] || install "$1" "$2" || return
    # The bindings only forward calls; optimising them costs five minutes and gains nothing.
    CFLAGS="-O0 -g0" install "${1}4py" "$3"
}

install_with_bindings petsc "6 minutes" "1 minute"
install_with_bindings slepc "1 minute" "20 s" || echo "Going on without SLEPc: SciPy will find eigenvalues."
