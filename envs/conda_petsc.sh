#!/usr/bin/env bash
# Install conda-forge's PETSc, SLEPc and Open MPI into a per-user cache, and print their prefix.
# Fail if none of micromamba, mamba and conda is on the PATH.
set -euo pipefail

# Python comes along: another would load the system's OpenSSL first, which is too old for these.
packages=(python==3.11.17 sqlite==3.53.4 'petsc=3.26.0=real*' 'slepc=3.26.0=real*' openmpi==5.0.11)
dependencies=$(dirname "${BASH_SOURCE[0]}")/native-$HOSTTYPE.txt
[[ $OSTYPE != linux* || ! -f $dependencies ]] || mapfile -t -s 2 -O "${#packages[@]}" packages <"$dependencies"
prefix=${XDG_CACHE_HOME:-$HOME/.cache}/cutdg/conda-$(cksum <<<"${packages[*]}" | cut -d' ' -f1)

mkdir -p "${prefix%/*}"
exec 9>"$prefix.lock"
flock 9 2>/dev/null || true # another clone may be at it
if [[ ! -f $prefix/ready ]]; then
    tool=$(type -P micromamba || type -P mamba || type -P conda)
    echo "==> Installing PETSc, SLEPc and Open MPI from conda-forge, with ${tool##*/}" >&2
    rm -rf "$prefix"
    if ! "$tool" create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge \
        "${packages[@]}" >"$prefix.log" 2>&1; then
        tail -n 20 "$prefix.log" >&2
        exit 1
    fi
    touch "$prefix/ready"
fi
echo "$prefix"
