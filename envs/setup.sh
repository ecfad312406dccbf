#!/usr/bin/env bash
# Make the checkout's .venv, with PETSc where it can be had. Does nothing when it is up to date.
set -euo pipefail

envs=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
root=${envs%/*}
venv=$root/.venv
installer=uv==0.13.15

step() { echo "==> $*" >&2; }
fail() { echo "cutdg: $*" >&2 && exit 1; }

# Print the program behind an interpreter's links, wrappers and environment; nothing, if it does not run.
identity() { "$1" -I -S -c 'import os, sys; print(os.path.realpath(sys._base_executable))' 2>/dev/null || true; }

# Usage: locate PACKAGE PYTHON [FLAG...]. Print its folder, unless that is our own or there is none.
locate() {
    "${@:2}" -P -c '
import importlib.util, pathlib, sys
spec, venv = importlib.util.find_spec(sys.argv[1]), pathlib.Path(sys.argv[2]).resolve()
if spec and spec.origin and not pathlib.Path(spec.origin).resolve().is_relative_to(venv):
    print(pathlib.Path(spec.origin).parent.absolute())' "$1" "$venv"
}

named_python() {
    python=$(identity "${PYTHON:-python3}")
    [[ $python ]] || fail "'${PYTHON:-python3}' is not a Python interpreter that runs; name one with PYTHON="
    "$python" -I -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "'${PYTHON:-python3}' is older than Python 3.11; name another, as in PYTHON=python3.12 ./run"
}

# PYTHON, or else the interpreter of the last set-up. With neither, the choice is still open.
current=$(identity "$venv/bin/python")
python=$current
[[ ! ${PYTHON-} ]] || named_python

# A petsc4py on PYTHONPATH, or among PYTHON's packages, or else the one of the last set-up.
searcher=("${python:-python3}" -S)
[[ ! ${PYTHON-} ]] || searcher=("$PYTHON")
petsc4py= companions=()
[[ ! ${PYTHON-}${PYTHONPATH-} ]] || petsc4py=$(locate petsc4py "${searcher[@]}" 2>/dev/null) || true
if [[ $petsc4py ]]; then
    mapfile -t companions < <(locate mpi4py "${searcher[@]}" && locate slepc4py "${searcher[@]}")
elif [[ $python == "$current" && -e $venv/borrowed/petsc4py ]]; then
    petsc4py=$(readlink "$venv/borrowed/petsc4py")
    mapfile -t companions < <(readlink "$venv"/borrowed/{mpi4py,slepc4py})
fi

stamp() {
    cat "$envs"/*.{txt,sh} "$root/pyproject.toml" - <<<"$root $python $petsc4py" | cksum
}
if [[ -f $venv/ready && $(<"$venv/ready") == "$(stamp)" ]]; then
    [[ ! -f $venv/no-petsc ]] || echo "Running without PETSc. To try again, delete .venv/ready." >&2
    exit 0
fi

# Usage: install_system_packages [PACKAGE...]. It adds Mesa, for pictures without a display, and
# what Gmsh links to, for the tests.
install_system_packages() {
    local packages=(libegl1 libgl1 libgl1-mesa-dri libosmesa6 "$@") missing=() package as_root=()
    packages+=(libglu1-mesa libgomp1 libopengl0 libxcursor1 libxft2 libxinerama1)
    [[ $python != /usr/bin/python3* ]] || packages+=("${python##*/}"-{dev,venv})
    if ! command -v apt-get >/dev/null; then
        step "This is not Debian or Ubuntu. cutdg uses the equivalents of: ${packages[*]}"
        return
    fi
    for package in "${packages[@]}"; do
        [[ $(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo --non-interactive)
    if "${as_root[@]}" true 2>/dev/null; then
        step "Installing system packages: ${missing[*]}"
        "${as_root[@]}" apt-get update -qq &&
            "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes "${missing[@]}" >/dev/null &&
            return 0
    fi
    step "System packages are missing. Going on without them; an administrator can run:"
    echo "    sudo apt-get update && sudo apt-get install ${missing[*]}" >&2
}

# pip fetches the wheels, once, since it knows the site's index; uv links their files into .venv.
install_python_packages() (
    unset PYTHONPATH # what is found there must not pass for installed
    pip=("$venv/bin/python" -m pip --quiet --disable-pip-version-check)
    wheels=$XDG_CACHE_HOME/cutdg/wheels
    wanted=(--requirement "$envs/requirements.txt")
    link_wheels() {
        "${pip[@]}" install --no-index --find-links "$wheels" "$installer" &&
            "$venv/bin/uv" pip install --quiet --no-config --offline --no-index --find-links "$wheels" \
                --cache-dir "$XDG_CACHE_HOME/cutdg/unpacked" --python "$venv/bin/python" "${wanted[@]}"
    }
    if ! link_wheels 2>/dev/null; then
        scratch=$(mktemp -d "$wheels.XXXXXX") # so that the cache never holds half a wheel
        trap 'rm -rf "$scratch"' EXIT
        "${pip[@]}" wheel --find-links "$wheels" --wheel-dir "$scratch" "${wanted[@]}" "$installer"
        mv "$scratch"/*.whl "$wheels"
        link_wheels
    fi
    "${pip[@]}" install --no-deps --editable "$root"
)

# Link the user's packages, and nothing that lies beside them, ahead of .venv's own.
borrow_petsc() {
    mkdir "$venv/borrowed"
    ln -s "$petsc4py" "${companions[@]}" "$venv/borrowed"
    echo "import os, sys; sys.path.insert(0, os.path.join(sys.prefix, 'borrowed'))" \
        >"$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/borrowed.pth"
    petsc_loads && return
    rm -r "$venv/borrowed"
    return 1
}

petsc_loads() {
    "$venv/bin/python" -P -c '
from cutdg.linalg.backends.libraries import petsc_fault
raise SystemExit(petsc_fault())'
}

make_venv() {
    step "Installing Python packages into .venv, for $python"
    rm -rf "$venv"/{ready,no-petsc,borrowed}
    [[ $python == "$(identity "$venv/bin/python")" ]] && "$venv/bin/pip" --version &>/dev/null ||
        "$python" -I -m venv --clear "$venv"
    mkdir -p "$XDG_CACHE_HOME/cutdg/wheels"
    install_python_packages
}

# Whether the user has chosen an interpreter, a PETSc, its options or an MPI. The distribution's own
# mpicc is no choice, since other packages bring it along; MPICC makes it one.
has_own_choice() {
    local mpicc
    mpicc=$(command -v mpicc) || true
    [[ $python$petsc4py${PETSC_CONFIGURE_OPTIONS-}${MPICC-} || ${mpicc:-/bin/mpicc} != ?(/usr)/bin/mpicc ]]
}

use_conda() {
    python=$(identity "$prefix/bin/python")
    install_system_packages build-essential
    make_venv
    ln -sfn "$prefix" "$venv/conda"
    ln -sf "$prefix"/bin/{mpiexec,mpirun} "$venv/bin"
}

go_on_without_petsc() { step "$1 Going on with SciPy and PyAMG." && touch "$venv/no-petsc"; }

use_own_or_build() {
    [[ $python ]] || named_python
    local needed=(build-essential gfortran openmpi-bin lib{openblas,openmpi,mumps,scalapack-openmpi}-dev)
    [[ ! $petsc4py ]] || needed=()
    install_system_packages "${needed[@]}"
    make_venv
    if [[ $petsc4py ]] && borrow_petsc; then
        step "Using $petsc4py"
    elif [[ $petsc4py && $(locate petsc4py "$python" -S) ]]; then
        go_on_without_petsc "$petsc4py does not work, and would hide any other."
    else
        step "Installing PETSc"
        "$envs/build_petsc.sh" "$venv/bin/python" >&2 && petsc_loads ||
            go_on_without_petsc "PETSc cannot be built here; delete .venv/ready to try again."
    fi
}

export XDG_CACHE_HOME=${XDG_CACHE_HOME:-$HOME/.cache}
{ mkdir -p "$XDG_CACHE_HOME/cutdg" && [[ -w $XDG_CACHE_HOME/cutdg ]]; } 2>/dev/null || XDG_CACHE_HOME=$root/.cache

# Snakemake does not quote its interpreter's path, so .venv links to a place that needs no quotes.
if [[ $venv == *[^[:alnum:]_./+-]* && $XDG_CACHE_HOME != *[^[:alnum:]_./+-]* ]]; then
    venv=$XDG_CACHE_HOME/cutdg/venv-$(cksum <<<"$root" | cut -d' ' -f1)
    mkdir -p "$venv"
    rm -rf "$root/.venv"
    ln -s "$venv" "$root/.venv"
fi

[[ ${PYTHON-} || ! -L $venv/conda ]] || python= # that one was our choice, so choose again
if ! has_own_choice && prefix=$("$envs/conda_petsc.sh"); then
    use_conda
    if ! "$envs/build_petsc.sh" "$venv/bin/python" --against "$prefix" >&2 || ! petsc_loads; then
        step "conda-forge's PETSc does not work here, so we build one."
        python=
        use_own_or_build
    fi
else
    use_own_or_build
fi
# Where Python may not keep its bytecode, every job would compile all that it imports.
[[ ! ${PYTHONDONTWRITEBYTECODE-} ]] ||
    "$venv/bin/python" -m compileall -qq -j0 -x '/tests?/' "$venv/lib" "$root"/{cutdg,workflow} || true
step "Compiling kernels"
"$venv/bin/python" "$envs/compile_kernels.py" || step "That failed. Each kernel is compiled on its first use."
stamp >"$venv/ready"
